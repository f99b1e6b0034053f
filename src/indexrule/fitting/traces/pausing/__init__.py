"""Servers that can pause a job: its priority changes with the service that it has had."""
