"""Fits of the tail of h(r)."""
