"""Classes of jobs, from what is known when a job arrives."""
