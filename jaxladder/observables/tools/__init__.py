"""What observables build on. Read bits.py first for a lattice, and rods.py for the continuum.

bits.py         look at the cells of a pack of lattices, 32 ladders at a time
rods.py         look at the particles of a pack in the continuum
two_times.py    the same for a pack at two times
waves.py        the amplitudes of density waves
site_pairs.py   the pairs of occupied sites at each distance
columns.py      sums over rows, in the form that XLA makes fast
moments.py      ratios and variances of means, with errors that can be taken from blocks
balance.py      the control variate for the lanes' densities
"""
