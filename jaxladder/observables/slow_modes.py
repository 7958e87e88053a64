"""S at the two least wavenumbers. These waves relax slowest, so the check of stationarity follows them."""

from dataclasses import dataclass, field

from jaxladder.observables.structure import ContinuumStructure, LatticeStructure, Structure


@dataclass(frozen=True)
class _SlowModes(Structure):
    """S at two modes, whatever the run asks for. It gives no variable of the result."""

    modes: int = field(default=2, init=False)

    monitored = True
    time_share = 0


@dataclass(frozen=True)
class LatticeSlowModes(_SlowModes, LatticeStructure): ...


@dataclass(frozen=True)
class ContinuumSlowModes(_SlowModes, ContinuumStructure): ...


BY_SPACE = {"lattice": LatticeSlowModes, "continuum": ContinuumSlowModes}
