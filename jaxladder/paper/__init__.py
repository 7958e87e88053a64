"""The figures, tables and claims of arXiv cond-mat/0701596 ("the paper"), redone. Read `reproduction.py` first.

An *item* is one picture with the claims that go with it. `items.py` lists them all, and their functions are in
`small_rings.py`, `lattice.py`, `vacancies.py`, `continuum.py`, `lattice_tails.py`, `continuum_tails.py`,
`decay_lengths.py` and `mechanism.py`.

- `runs.py` lists the simulations, and `store.py` makes and keeps them.
- `claims.py` has the rules for a verdict, and `values.py` the numbers with errors that they judge.
- `layout.py` and `tail_fits.py` have what several items share.
- `folder.py` keeps the claims, and `report.py` sets them out as Markdown.
"""
