"""The advice, tables and JSON for each kind of result, one module a kind."""
