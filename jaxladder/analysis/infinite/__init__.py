"""From rings of several lengths L to the infinite one.

- extrapolation.py has `extrapolate`, and rings.py checks its runs.
- lanes.py extrapolates the currents, the densities and R.
- estimates.py gathers all else at one point of a sweep: h from pairs.py, and S from structure.py, with the tail that
  small_q.py reads from it in the window that q_window.py chooses.

Rings are always listed with the longest first. Most means differ from their limit by a term in 1/L, which a line
through the rings removes. A ring that conserves nothing has no such term, and the longest then stands for the limit.

Read extrapolation.py first. docs/infinite-ring.md describes the method for users.
"""
