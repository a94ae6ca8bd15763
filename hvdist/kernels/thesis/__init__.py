"""The slicing algorithms of Bradstreet's thesis (2011), written to be read beside it.

They share nothing with the fast path. The thesis maximises and these minimise, so "beats" is <.
A list of points is a row of `lists`, holding row numbers; each depth of slicing has its own.
"""
