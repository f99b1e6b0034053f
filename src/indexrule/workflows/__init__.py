"""A user's whole job in one call: solve a model, or study a log, a trace or a trial."""
