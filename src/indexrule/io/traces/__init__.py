"""Traces of jobs: one module a source, and the reader that joins them."""
