"""Tables, model and policy files, event logs and traces: bytes in, models out."""
