"""Results as labelled xarray Datasets: how they are put together, read, stored, merged and printed.

Read `dataset.py` first, which puts a result together, and then `labels.py`, which reads one.

- Making: `dataset`, `lanes` (the variables that follow from each lane's counts), `names` (clashes with users' names).
- Reading: `labels`, `starts` (configurations to start from), `scatter` (what the blocks say about the errors).
- Files: `storage`, which rests on `paths`, `atomic` and `additions`.
- Merging: `merging` checks the runs, and `pooling` has the arithmetic.
- Printing: `frames` (pandas), `csv_text`, `tables` (text and JSON), `notation` (single numbers and settings).
"""
