"""Event logs: file formats, the shapes of their rows, and checks of what was read."""
