"""What a run measures. An **observable** turns a pack's state into a vector, and that vector's mean into estimates.

Read base.py first, and then optional/mobility.py as a short example.

    base.py         what every observable provides
    registry.py     which ones a call asks for, and why one may be refused
    catalogue.py    the names of the optional ones
    optional/       those that a user names, a file each; a new file there is a new observable
    tools/          what they build on

The other files are the observables that need no asking for, and custom.py, which wraps a user's function.
"""
