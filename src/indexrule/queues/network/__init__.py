"""Klimov's network: classes of jobs that share a server and feed one another (§5)."""
