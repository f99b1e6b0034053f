"""The ways in which the rows of a log describe its steps: one module for each way."""
