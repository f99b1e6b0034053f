"""What is said about an event log."""
