"""Models from cases and jobs, and the held-out comparison."""
