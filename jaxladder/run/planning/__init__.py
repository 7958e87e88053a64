"""What a call is going to run. Nothing here touches a ladder or a file. Read `plan.py` first.

`options.py` checks the arguments, with `layout.py` and `precision.py`. `plan.py` sorts the points into groups. Each
group gets the `ProgramSpec` of `spec.py`, with a size of batch from `batches.py`, if `memory.py` finds that it fits.
Each point gets the `Planner` of `planner.py`, which turns a span of time into a `Phase` of `phases.py`.
"""
