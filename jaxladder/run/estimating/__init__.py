"""From sums of snapshots to estimates, errors and warnings. All in NumPy. Read `measurement.py` first.

`averages.py` makes the estimates of `simulate` from a `Measurement`, and `time_series.py` those of `relax`. Both add
the errors of `unseen.py`. `targets.py` compares errors with a user's targets. `warnings.py` words what is doubtful.
"""
