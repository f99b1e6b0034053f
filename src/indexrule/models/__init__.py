"""Arms, arrivals, durations, networks, indices and errors."""
