"""A policy in a running system. Nothing here needs NumPy, Numba or pandas."""
