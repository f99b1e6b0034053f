"""Arms, durations, networks, policies, records of data, indices and errors."""
