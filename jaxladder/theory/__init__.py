"""Methods without noise: the master equation, the cluster approximation, and closed forms.

`exact` and `cluster` read the same table of moves as the engine. Agreement with a simulation therefore checks the
solvers and the sampling, but not the table itself.
"""
