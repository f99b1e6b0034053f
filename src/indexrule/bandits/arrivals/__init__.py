"""Indices for a problem that new arms keep joining (§3.4, §3.5)."""
