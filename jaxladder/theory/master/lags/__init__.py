"""The means that compare two times of the stationary state, for `exact` with `lags`.

Read `solver.py` first. `request.py` checks the arguments, `built_in.py` has the package's own observables, which rest
on the series of `chain.py`, and `pairs.py` has users' functions of two configurations.
"""
