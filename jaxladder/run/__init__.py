"""`simulate`, `relax`, `trajectory` and `resume`: all that lies between a model and a result with errors.

Read `call.py` first. Its first function shows the steps of a run. Each folder imports only from those above it here:

    planning/     What to run: the checked options, the groups, and how a span of time is cut into ticks.
    estimating/   From sums of snapshots to estimates, errors and warnings.
    courses/      Which phase a point needs next, given what it has measured so far.
    saving/       The run's file and its checkpoint, and whether a call can go on with an earlier run.
    executing/    Taking the ladders through their phases, on devices, and pausing in time.

`hosts.py` and `launchers.py` let several processes share a run, and `signals.py` lets it save before Ctrl-C ends it.
`trajectories.py` takes no averages, and stands apart with `routes.py`.

What is simulated:

- A **point** is one set of parameters. A call has one point, or a sweep of many.
- A **ladder** is one copy of the system, whatever the model. A **pack** is a set of one point's ladders that attempt
  their moves at the same sites. Different packs are independent.
- A **group** is a set of points that share one compiled program.
- A **batch** is a set of one group's packs that go to the devices together.

Simulated time, from large to small:

    course    |------------------------------- one point's run -------------------------------|
    phases    |--- burn-in, unobserved ---|--- burn-in, monitored ---|------- measuring -------|
    ticks                                                            |--|--|--|--|--|--|--|--|--|
    snapshots                                                                 ^        ^        ^

- A **course** is the series of phases that one point goes through. It grows as the results come in.
- A **phase** is a span of time that is planned at once, as a number of equal ticks and a number of snapshots.
- A **tick** is a run of attempted moves. A run can pause only between two ticks.
- A **snapshot** measures one observable on a pack, and adds the values to that observable's sums.

A **protocol** lets the rates change in time. `models/protocol.py` has its words, and `planning/timeline.py` its ticks.

Errors come from the scatter between sums that are kept apart: by **error bin**, which is a pack or a set of packs, and
by **time block**, which is an equal part of a phase. `planning/layout.py` says how many there are.

A result depends on the seed and the phases alone. Batches, devices, processes and pauses leave no trace in it.
A **cost** is always a rough number of nanoseconds on one CPU core, from the constants in `support/costs.py`.
"""
