"""Which phase a point needs next, given what it has measured so far. Read `course.py` first.

A **course** is the series of phases that one point goes through. `stationary.py` has that of `simulate`, which leaves
the length of its burn-in to `burn_in.py`. `transient.py` has that of `relax`.
"""
