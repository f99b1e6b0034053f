"""What was observed, once it has been read and checked."""
