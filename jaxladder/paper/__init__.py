"""The figures, tables and claims of arXiv cond-mat/0701596, redone."""
