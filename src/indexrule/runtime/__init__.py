"""Compilation, threads and array types."""
