"""Cluster approximations of the infinite lattice, with their gradients and optima."""
