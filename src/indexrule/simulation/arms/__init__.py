"""Simulation of a set of arms under a policy."""
