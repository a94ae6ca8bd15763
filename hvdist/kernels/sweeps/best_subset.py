"""The best k of n points in two objectives, by dynamic programming in O(k (n - k)).

With widths falling and heights rising, the best area of j points that ends at point i is

    width[i] height[i] + max over l < i of (best of j - 1 ending at l) - width[i] height[l].

That maximum is the upper envelope of a set of lines, which is queried in order. The idea is that of
Bringmann, Friedrich and Klitzke. Only the n - k + 1 points that can come j-th are looked at.
"""

import numpy as np

from hvdist.compiling.decorators import kernel
from hvdist.inputs.arrays import Floats, Ints


@kernel
def best_staircase(widths: Floats, heights: Floats, k: int) -> Ints:
    """The indices of the best `k` steps of a staircase."""
    window = len(widths) - k + 1  # the j-th point chosen is one of j .. j + window - 1
    before = np.empty((k, window), np.int32)
    best, earlier = widths[:window] * heights[:window], np.empty(window)
    hull, takes_over = np.empty(window, np.int64), np.empty(window)
    for j in range(1, k):
        best, earlier = earlier, best
        head = tail = 0
        for i in range(window):
            crossing = np.inf  # the width below which the new line beats the one before it
            while tail > head:
                last = hull[tail - 1]
                crossing = (earlier[i] - earlier[last]) / (
                    heights[j - 1 + i] - heights[j - 1 + last]
                )
                if tail == head + 1 or crossing < takes_over[tail - 1]:
                    break
                tail -= 1
            hull[tail], takes_over[tail] = i, crossing
            tail += 1
            while tail > head + 1 and widths[j + i] < takes_over[head + 1]:
                head += 1
            before[j, i] = line = hull[head]
            best[i] = earlier[line] + widths[j + i] * (heights[j + i] - heights[j - 1 + line])
    chosen, i = np.empty(k, np.int64), int(best.argmax())
    for j in range(k - 1, -1, -1):
        chosen[j], i = j + i, before[j, i]
    return chosen
