"""Networks fitted to an event log, and their test on held-out cases."""
