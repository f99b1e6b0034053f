"""Restless arms under a budget."""
