"""Methods without noise: the master equation, the cluster approximation, the uniform measure and closed forms.

- `master/` solves a short lattice exactly. Read `master/solution.py` first.
- `cluster/` approximates the infinite lattice. Read `cluster/approximation.py` first.
- `equilibrium.py` averages over the uniform measure, with the formulas in `uniform/`.
- `pinned.py` solves the paper's pinned pair.

The other files here serve several of these. `exact` and `cluster` read the same table of moves as the engine. Agreement
with a simulation therefore checks the solvers and the sampling, but not the table itself.
"""
