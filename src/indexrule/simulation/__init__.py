"""Bandit and queue simulators, replay and replications."""
