"""The master equation of a finite lattice."""
