"""What is said about a trace of jobs."""
