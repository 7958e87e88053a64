"""Rules on which the executors are compared, and the means to do so."""

import numpy as np
from brute_gas import random_gas
from cuda_rig import T4
from random_gases import hard_gas

import jaxladder as jl
from jaxladder.engine.core import rule_for
from jaxladder.engine.events import CountingRule
from jaxladder.engine.executors.comparison import new_trial
from jaxladder.engine.executors.layout import layout_for
from jaxladder.engine.executors.resident import Resident
from jaxladder.models import points_of
from jaxladder.support.placement import Placement

HOP = jl.Move("10", "01", 1)
OPEN = jl.LatticeGas(
    length=37, boundary="open", moves=[HOP, jl.Move("0", "1", 0.6, at=0), jl.Move("1", "0", 0.3, at=-1)]
)
DISORDERED = jl.LatticeGas(
    length=41, particles=15, moves=[jl.Move("10", "01", 1, by_site=np.linspace(0.2, 1, 41))]
)
# The first two names make the same change, and the hops' factors are a table by site.
COUNTED = jl.LatticeGas(
    length=19,
    boundary="open",
    moves=[
        jl.Move("1", "0", 0.7, at=-1, name="exit"),
        jl.Move("1", "0", 0.2, name="detach"),
        jl.Move("0", "1", 0.6, at=0),
        jl.Move("110", "101", 1, by_site=np.linspace(0.2, 1, 19), name="hop"),
        jl.Move("010", "001", 0.5, name="hop"),
    ],
)
COUNTED_RING = jl.LatticeGas(
    length=9, particles=4, moves=[jl.Move("10", "01", 1, name="right"), jl.Move("01", "10", 1, name="left")]
)
TWO_WAY = jl.LatticeGas(
    length=23,
    species="RL",
    lanes=["a", "b"],
    particles=17,
    moves=[
        jl.Move("a:R0", "a:0R", 1),
        jl.Move("b:0L", "b:L0", 1),
        jl.Move("a:RL", "a:LR", 0.3),
        jl.Move("a:L b:0", "a:0 b:L", 0.5),
        jl.Move("a:0 b:R", "a:R b:0", 0.5),
        jl.Move("a:R", "a:L", 0.1),
        jl.Move("b:L", "b:R", 0.1),
    ],
)
LANES = list("abcdefgh")
WIDEST = jl.LatticeGas(
    length=13,
    particles=9,
    lanes=LANES,
    moves=[
        *(
            jl.Move(f"{m}:1 {n}:0", f"{m}:0 {n}:1", 1)
            for m, n in zip(LANES, LANES[1:] + LANES[:1], strict=True)
        ),
        jl.Move("a:1..........0", "a:0..........1", 2),
    ],
)

# The model, the size of a pack, and whether passages are counted. The continuum must be anchored for that.
NAMED = {
    "ladder": (jl.Lattice(length=61, particles=15), 512, False),
    "ladder with passages": (jl.Lattice(length=7, particles=2), 70, True),
    "rods": (jl.Continuum(length=60, particles=23), 37, True),
    "open ends": (OPEN, 300, True),
    "species": (TWO_WAY, 70, True),
    "rates by site": (DISORDERED, 770, True),
    "shortest ladder": (jl.Lattice(length=3, particles=1), 1, True),
    "long ladder": (jl.Lattice(length=2500, particles=500), 100, False),
    "lone rod": (jl.Continuum(length=3, particles=1), 3, True),
    "crowded rods": (jl.Continuum(length=20, particles=35, drive="none"), 1, False),
    "many rods": (jl.Continuum(length=20_000, density=0.05), 6, False),
    "widest table": (WIDEST, 33, True),
    "rods with further parameters": (jl.Continuum(length=60, particles=23, bias=0, contact=0.7), 37, True),
    "events between open ends": (COUNTED, 70, True),
    "only events on a ring": (COUNTED_RING, 33, True),
}
AWKWARD_PACKS = (1, 31, 33, 257, 1000)
RANDOM = [f"random table {seed}" for seed in range(6)] + [f"hard table {seed}" for seed in range(1, 5)]


def rule_of(case):
    """Return the rule, and whether its packs have passages."""
    if case in NAMED:
        model, pack, has_passages = NAMED[case]
        rule = rule_for(points_of(model), pack, anchored=has_passages)
        if "events" in case:
            rule = CountingRule.like(rule, only_events=case.startswith("only"))
        return rule, has_passages
    kind, _, number = case.split()
    seed = int(number)
    arguments, _ = random_gas(seed) if kind == "random" else hard_gas(seed)
    pack = AWKWARD_PACKS[seed % len(AWKWARD_PACKS)]
    rule = rule_for(points_of(jl.LatticeGas(**arguments)), pack, False, staggered=seed % 2 == 1)
    return rule, kind == "random" and any(move.displacement for move in rule.table.transitions)


def trial_for(case, sweeps=40):
    """Return the rule, and packs whose attempts end after a lot or a list, at the end of a chunk, or at once."""
    rule, has_passages = rule_of(case)
    attempts = [sweeps * max(rule.shape[0], 30) + 3, 256, 1, 0]
    return rule, new_trial(rule, attempts, has_passages, np.random.default_rng(0))


def resident(rule, card=T4, **sizes):
    layout = layout_for(rule, card.shared_bytes)._replace(**sizes)
    return Resident(rule, layout, Placement.local().devices)
