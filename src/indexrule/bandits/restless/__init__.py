"""Arms that move while they are idle."""
