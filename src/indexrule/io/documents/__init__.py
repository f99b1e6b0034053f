"""Model and policy files, in TOML or JSON."""
