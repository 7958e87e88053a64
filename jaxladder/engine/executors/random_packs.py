"""Random states and rates, on which executors are compared."""

import numpy as np

from jaxladder.engine.continuum import ContinuumRule
from jaxladder.engine.general_continuum import GeneralContinuumRule
from jaxladder.engine.lattice import LatticeRule
from jaxladder.engine.rule import Parameters, Rule


def random_pack(rule: Rule, rows: int, rng: np.random.Generator) -> tuple[np.ndarray, Parameters]:
    """Return the state of one pack that uses so many rows, and parameters for it."""
    if isinstance(rule, LatticeRule):
        state = _random_lattices(rule, rng)
        rate_count = len(rule.table.rates) + len(rule.table.swept_moves) * rule.sites
    else:
        assert isinstance(rule, ContinuumRule)
        state = _random_rods(rule, rows, rng)
        rate_count = rule.limits
    rates = rng.uniform(0.5, 1, rate_count)
    if isinstance(rule, GeneralContinuumRule):
        # This is the bias. The first particles lie near x = 0, so only a backward one soon takes them across the seam.
        rates[4] *= -1
    return state, rule.parameters(rows, rates)


def _random_lattices(rule: LatticeRule, rng: np.random.Generator) -> np.ndarray:
    """Return lattices that ignore exclusion. Some moves need a crowd and others room, so the words' densities vary."""
    coins = rng.integers(2**32, size=(3, *rule.shape), dtype=np.uint32)
    at_half_quarter_eighth = np.bitwise_and.accumulate(coins)
    choice_by_word = rng.integers(len(coins), size=(1, 1, 1, rule.shape[-1]))
    state = np.take_along_axis(at_half_quarter_eighth, choice_by_word, axis=0)[0]
    return state & rule.in_use


def _random_rods(rule: ContinuumRule, rows: int, rng: np.random.Generator) -> np.ndarray:
    """Return particles that keep their distances, since the rule's shortcuts rest on that."""
    lanes = rng.integers(2, size=(rows, rule.pack))
    if rows * rule.unit > rule.ring:
        lanes[:] = np.arange(rows)[:, None] % 2  # So many fit only if their lanes alternate.
    least_gaps = np.where(lanes == np.roll(lanes, 1, axis=0), rule.unit, rule.unit // 2)
    free_length = np.maximum(rule.ring - least_gaps.sum(axis=0), 0)
    free_behind = np.sort(rng.integers(free_length + 1, size=lanes.shape), axis=0)
    positions = free_behind + least_gaps.cumsum(axis=0) - least_gaps[0]
    entries = (2 * positions + lanes).astype(np.uint32)
    return np.pad(entries, ((0, rule.capacity - rows), (0, 0)))
