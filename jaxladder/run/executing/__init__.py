"""Taking the ladders through their phases. Read `driver.py` first. From the outside in:

    driver.py       all groups of a call, in turns; pauses when `clock.py` or a signal says so
    group.py        one group: asks each point's course for a phase, and tells it what that phase measured
    ensemble.py     that group's packs in host memory; cuts them into batches, which threads take from `work_queue.py`
    dispatcher.py   one batch: sends it to the devices, calls the compiled program, and fetches it back
    program.py      one call: the attempts, and on the way the `snapshots.py` that `timetable.py` says are due

The three files in the last line are traced by JAX. XLA's fusion is fragile, so run the benchmarks after a change.
"""
