"""The master equation of a finite lattice.

Read `solution.py` first, which holds `exact`. `state_space.py` lists the configurations and the transitions between
them, `steady_state.py` solves one point, and `markov.py` has the linear algebra for that. `spectra.py`,
`fluctuations.py`, `courses.py`, `details.py` and `lags/` each add one option of `exact`.

`ergodicity.py` and `bottlenecks.py` serve `simulate`, which asks them about a gas before it runs.
"""
