"""State elimination on lists of entries, for chains with few moves from each state."""
