"""The statistics of what a run has measured. Nothing here simulates.

A run's data are means over **blocks**, which are groups of ladders or stretches of time. All errors come from the
scatter between those blocks.

- While a run goes on: errors.py (means and their errors), control.py (less noise from a control variate) and
  stationarity.py (whether the start is forgotten).
- Errors of any function of finished results: jackknife.py, and on top of it derived.py, which has `derive`.
- `fit_tail` is in tails/, and `extrapolate` in infinite/. Both learn what they need of the model from traits.py.

Read errors.py first, and then jackknife.py.
"""
