"""Fits of the tail of h(r) or of another variable along r, which is its slow decay at large r.

- fit.py has `fit_tail`. runs.py checks its arguments, and selection.py takes the variable from the run.
- curve.py takes off the plateau that plateaus.py describes. What is left is called h here, whatever the variable.
- forms.py has the functions that can be fitted to it, and smoothing.py gives its local exponent.
- window.py fits one form in one window of r, with weights from noise.py.
- rule.py chooses the window, so that it avoids the terms that short_range.py and steeper_powers.py bound.
- report.py turns a fit into named results with errors and a message.

Read fit.py first, and then curve.py. docs/fits.md says when to trust a fit.
"""
