"""HSO, IHSO and IIHSO, written to be read beside Bradstreet's thesis (2011), with its names.

They share no code with the fast path. The thesis maximises and these minimise, so its "beats" is <
here. A list of points (its pl and ql) is a row of `lists` that holds row numbers, and each depth of
slicing has its own.
"""
