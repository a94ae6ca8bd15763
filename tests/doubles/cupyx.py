"""The double of cupyx: see cupy/__init__.py."""

import numpy as np
from cupy import Pinned, get_default_pinned_memory_pool


def empty_pinned(shape, dtype):
    return get_default_pinned_memory_pool().lend(np.empty(shape, dtype).view(Pinned))
