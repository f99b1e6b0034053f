"""One module for each way to store a table."""
