"""Cluster approximations of the infinite lattice, with their gradients and optima.

A **cluster** is n neighbouring columns. Read `approximation.py` first, which holds `cluster`. `space.py` lists a
cluster's configurations, `equations.py` makes their equations of motion, `integration.py` follows those in time, and
`solver.py` finds their fixed point. `gradients.py` holds `differentiable`, and `optimum.py` holds `optimise`.
"""
