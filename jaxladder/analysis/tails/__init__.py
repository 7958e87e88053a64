"""Fits of the tail of h(r), which is its slow decay at large r.

- fit.py has `fit_tail`, and runs.py checks its arguments.
- curve.py takes the plateau off one point's h, and forms.py has the functions that can be fitted to what is left.
- window.py fits one form in one window of r, with weights from noise.py.
- rule.py chooses the window, so that it avoids the terms that short_range.py bounds.
- report.py turns a fit into named results with errors and a message.

Read fit.py first, and then curve.py. docs/fits.md describes the method for users.
"""
