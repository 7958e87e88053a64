"""The dynamics: a rule for each model, the sequence of attempts, the executors that make them, and packs of ladders.

Read `rule.py` first, then `sequence.py`, and then `executors/`.
"""
