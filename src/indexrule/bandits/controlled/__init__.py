"""Arms with a choice of actions, which the paper calls superprocesses (§3.3)."""
