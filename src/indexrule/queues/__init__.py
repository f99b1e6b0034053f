"""Klimov's network and jobs of unknown size (§5)."""
