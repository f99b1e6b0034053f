"""Whittle's index at discount 1 for arms with ties, several closed classes or rare moves."""
