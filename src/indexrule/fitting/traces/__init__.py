"""Policies fitted to a trace of jobs, and their test on held-out jobs."""
