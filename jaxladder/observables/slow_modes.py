"""S at the two least wavenumbers. These waves relax slowest, so the check of stationarity follows them."""

from dataclasses import dataclass, field

from jaxladder.observables import structure


@dataclass(frozen=True)
class _Slow(structure.Structure):
    modes: int = field(default=2, init=False)

    monitored = True
    time_share = 0


@dataclass(frozen=True)
class LatticeSlowModes(_Slow, structure.LatticeStructure): ...


@dataclass(frozen=True)
class ContinuumSlowModes(_Slow, structure.ContinuumStructure): ...


BY_MODEL = {"lattice": LatticeSlowModes, "gas": LatticeSlowModes, "continuum": ContinuumSlowModes}
