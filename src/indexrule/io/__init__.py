"""Bytes in, records out: tables, model and policy files, event logs and traces."""
