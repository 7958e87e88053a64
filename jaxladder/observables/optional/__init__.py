"""The observables that a user can name in `observables`. Each is one file here, and has that file's name.

A file's `BY_SPACE` gives its class for "lattice", "continuum" or both. mobility.py is the shortest to read first, and
tagged.py is one that compares two times. CONTRIBUTING.md shows how to add one.
"""
