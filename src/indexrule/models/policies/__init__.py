"""Rules that put waiting items in order, one module a kind."""
