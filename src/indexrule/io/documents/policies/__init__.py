"""The keys of each kind of policy file. Each module has ``read`` and ``written``."""
