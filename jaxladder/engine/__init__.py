"""The dynamics: what an attempt does, in which order attempts come, and what makes them.

A **pack** is a group of ladders that try their moves at the same places, each with its own random numbers.

    rule.py          what one attempt does to a pack; lattice.py, continuum.py and general_continuum.py have the rules
    sequence.py      the order of the attempts, which is the one definition of the dynamics
    executors/       four ways to make those attempts, all with the same result
    starts/          the configurations that ladders begin in
    encoding.py      how a pack's state stands for configurations, and how files hold it
    core.py          packs, and how they are made
    stepping.py      `stepper`, which hands the dynamics to users as two JAX functions

Read them in that order.
"""
