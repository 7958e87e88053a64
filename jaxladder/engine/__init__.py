"""The dynamics in pure JAX: a rule per model, a schedule that orders attempts, and packs of ladders."""
