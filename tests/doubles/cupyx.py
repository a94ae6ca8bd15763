"""The double of cupyx: see cupy/__init__.py."""

import numpy as np
from cupy import Pinned


def empty_pinned(size, dtype):
    return np.empty(size, dtype).view(Pinned)
