"""How much work and memory the transfer matrix of a table may take. The estimates are rough."""

import math

from jaxladder.models.cases import cases_of
from jaxladder.models.table import Table
from jaxladder.support import machine
from jaxladder.theory.uniform.ensembles import walks_of

MAX_WORK = 1e12
"""The most multiplications for one point. They take some minutes."""
_USUAL_TERMS = 30
"""A measure with a fixed N has about so many."""
_TRIED_POTENTIALS = 80
_WORK_PER_CALL = 5e4
"""As many multiplications take as long as it takes Python to set up one small product."""


def work(table: Table, r_max: int, terms: int = _USUAL_TERMS) -> float:
    """Return the multiplications for one point, with pairs up to `r_max`. `terms` counts only if N is fixed."""
    states = len(walks_of(table).steps)
    lanes = len(table.lanes)
    one_product = states**3 + _WORK_PER_CALL
    one_power = 2 * math.log2(table.length or 2**16) * one_product

    columns_read = lanes
    for move in table.transitions:
        columns_read += len(cases_of(move)) * (move.columns[-1] - move.columns[0] + 1)
    if table.open:
        assert table.length
        local_means = (columns_read + 4) * (table.length * (states**2 + 40) + _WORK_PER_CALL)
    else:
        local_means = columns_read * one_product + 4 * one_power
    pairs = 6 * lanes * math.sqrt(r_max) * states**3 + lanes**2 * r_max * (states**2 + 40)

    if table.length and table.conserves_particles:
        tried_angles = 3 * math.sqrt(lanes * table.length)
        return (tried_angles + _TRIED_POTENTIALS) * one_power + terms * (local_means + pairs)
    return _TRIED_POTENTIALS * (one_power + local_means) + pairs


def require_fit(table: Table, r_max: int, terms: int = _USUAL_TERMS) -> None:
    """Refuse a table that would take too long, or too much memory."""
    states = len(walks_of(table).steps)
    lanes = len(table.lanes)
    size = f"length={table.length}" if table.length else "the infinite ring"
    subject = f"{size} with a transfer matrix of {states} states"
    remedies = ["a shorter lattice"] if table.length else []
    if r_max:
        remedies.append("r_max=0")
    remedies.append("simulate" if table.length else "simulate with a length")
    advice = f"use {' or '.join(remedies)}"

    needed_work = work(table, r_max, terms)
    if needed_work > MAX_WORK:
        raise ValueError(
            f"{subject} needs about {needed_work:.0e} multiplications, and the limit is {MAX_WORK:.0e}; {advice}"
        )
    entries = (4 * lanes + 6) * (math.sqrt(r_max) + 8) * states**2 + 6 * lanes**2 * r_max
    if table.open:
        assert table.length
        entries += table.length * (8 * states + 5 * lanes)
    machine.require_memory(16 * entries, subject, advice)
