"""The double of cupyx: see cupy/__init__.py."""

import numpy as np
from cupy import Pinned


def empty_pinned(shape, dtype):
    return np.empty(shape, dtype).view(Pinned)
