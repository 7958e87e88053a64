"""The file behind `out=`, which holds a run's result so far and its checkpoint. Read `runfile.py` first.

`state.py` says what a checkpoint is, and `checkpoint.py` how it is stored. `earlier.py` decides whether a call goes on
with the run that a file holds. `locking.py` keeps two runs from sharing a file.
"""
