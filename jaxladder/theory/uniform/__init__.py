"""Averages over the uniform measure, in which all allowed configurations with the same N are equally likely.

`equilibrium` takes the paper's two models from closed forms: `ladder_columns.py` and `rods.py`. Any other table goes
through its transfer matrix. For that, read `gas.py` first, then `ensembles.py`, and then `lattices.py`.
"""
