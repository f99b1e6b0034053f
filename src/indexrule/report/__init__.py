"""What is said about a result, and how that is shown."""
