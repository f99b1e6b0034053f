"""Simulation of Klimov's network."""
