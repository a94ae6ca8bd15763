"""Exact hypervolumes and contributions, and the optimisers built on them.

The names in `__init__.pyi` are the whole public interface; the submodules may change. Each name is
loaded on first use, so that importing hvdist loads neither Numba nor Ray nor Arrow.
"""

import time

import lazy_loader

__version__ = "0.1.0"
_imported_at = time.time()  # see runtime/sources.py
__getattr__, __dir__, __all__ = lazy_loader.attach_stub(__name__, __file__)
