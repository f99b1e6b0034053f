"""How long an operation or a service takes."""
