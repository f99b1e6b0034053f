"""Indices and values of bandit and tax problems (§2 to §4), one module a result."""
