"""The compiled program of `simulate`: an executor's attempts, with snapshots on the way. Read `program.py` first."""
