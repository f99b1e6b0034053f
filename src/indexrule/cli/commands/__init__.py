"""One thin module a command: parse, make one call, print."""
