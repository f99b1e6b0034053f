"""Simulated trials: rules that assign blocks of subjects, and the tests at the end."""
