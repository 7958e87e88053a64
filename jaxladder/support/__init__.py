"""What all layers use. Nothing here knows how a model moves. Read `variables.py` first, and then `checks.py`.

- Tables: `variables` (what results hold), `costs` (the constants behind automatic choices).
- Input: `checks` (arguments), `numerals` (typed numbers), `text_files`, and `text_tables`, which rests on `text_rows`,
  `text_headers` and `cells`.
- The machine: `machine`, `cgroups` (its limits), `placement` (JAX's devices), `progress` (the terminal),
  `notebook` (installing on Colab).
- Compilers: `xla`, `compiler` (C), `cuda/` (NVIDIA's), and `cards` with `hlo` (a forecast of a GPU's time).
"""
