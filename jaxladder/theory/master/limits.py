"""How large a lattice the master equation can take."""

import math

from jaxladder.models import GasPoint
from jaxladder.models.table import Table
from jaxladder.support import machine
from jaxladder.theory.master.eigenvalues import KRYLOV_VECTORS
from jaxladder.theory.master.state_space import MACHINE_WORD, log_classes

MAX_LENGTH = 1000
MAX_WIDE_WORK = 1e9
"""Classes x N x L on lattices past 64 cells, where arithmetic is slow. This takes some minutes."""


def fits(point: GasPoint) -> bool:
    """Return whether the point is finite, and small enough for its stationary state to be found."""
    try:
        require_fit(point, point.table, advice="")
    except ValueError:
        return False
    return True


def require_fit(
    point: GasPoint, table: Table, advice: str, distributions: int = 0, eigenvalues: bool = False
) -> None:
    """Refuse a lattice that is too large. `distributions` is the number of whole distributions that are kept."""
    length = int(point.size[0])
    cells = length * len(point.lanes)
    logarithm = log_classes(table, point.particles)
    particles = cells // 4 if point.particles is None else point.particles
    exponent, mantissa = divmod(logarithm / math.log(10), 1)
    size = f"length={length}, particles={particles}" if table.conserves_particles else f"length={length}"
    counted = "rotation classes" if table.sites_are_alike else "configurations"
    subject = f"{size} has about {10**mantissa:.1f}e{exponent:.0f} {counted}"
    if logarithm > 50:
        raise ValueError(f"{subject}, which no memory holds; {advice}")

    classes = math.exp(logarithm)
    # A class has about 1.5 N transitions of 25 bytes, and an entry in up to 70 vectors of the solver.
    bytes_per_class = 38 * particles + 550 + 2 * len(table.transitions)
    if distributions:
        bytes_per_class += 4 * length + 40 + 24 * distributions
    if eigenvalues:
        bytes_per_class += 130 * particles + 32 * KRYLOV_VECTORS
    machine.require_memory(classes * bytes_per_class, subject, advice)
    if length > MAX_LENGTH or (cells > MACHINE_WORD and classes * particles * length > MAX_WIDE_WORK):
        raise ValueError(
            f"{subject}; past length {MACHINE_WORD // len(point.lanes)}, classes x N x L may be at most "
            f"{MAX_WIDE_WORK:.0e}, and L at most {MAX_LENGTH}; {advice}"
        )
