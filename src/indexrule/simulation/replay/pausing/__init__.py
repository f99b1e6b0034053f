"""Replay on servers that can pause a job at no cost."""
