"""Two and three objectives, in O(n log n).

The points come sorted. Every term is a product of differences of neighbours, so nothing cancels,
and however ties were ordered, the terms that they add have no width. Dominated points are welcome:
they lower the contribution of their only dominator.
"""
