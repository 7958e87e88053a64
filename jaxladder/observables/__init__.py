"""Measurements taken from snapshots, one kind to a file."""
