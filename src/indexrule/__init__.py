"""Index rules, which say what goes next when many things wait and one is worked on at a time.

The public interface is `__all__`; every submodule is private. The names are listed once, in
``__init__.pyi``, and each is imported on first use, so that ``import indexrule`` stays cheap.
Section numbers in docstrings refer to Varaiya, Walrand and Buyukkoc, *Extensions of the
Multi-armed Bandit Problem*, Memorandum UCB/ERL M83/14, 1983.
"""

import lazy_loader as _lazy

__version__ = "1.1.0"

__getattr__, __dir__, __all__ = _lazy.attach_stub(__name__, __file__)
