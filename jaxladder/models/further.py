"""The **further parameters** of the ladder: those that the paper's models do not have.

A model has one of them only if it was given. Otherwise it keeps the paper's moves, and its results do not mention it.
"""

from collections.abc import Mapping
from typing import Any

from jaxladder.models.point import checked_rate
from jaxladder.support import checks
from jaxladder.support.checks import refusal

LANE_CHANGES = ("beta_ud", "beta_du")
"""The rates of leaving lane u and lane d."""
ONLY_IN_CONTINUUM = ("step", "contact")
FURTHER_PARAMETERS = (*LANE_CHANGES, "bias", *ONLY_IN_CONTINUUM)
ATTRIBUTE = "further_parameters"
"""The attribute in which a result lists those of its model. Without it, a label such as `step` is a user's own."""
PAPERS_CONTACT = 0.5
SHAPE_RANGES = {"bias": (-1.0, 1.0), "step": (0.0, 1.0), "contact": (PAPERS_CONTACT, 1.0)}
"""The least and the greatest value of those that shape the continuum's moves, in the order of its `rule_rates`."""


def checked_further(given: Mapping[str, Any]) -> dict[str, float]:
    """Return the further parameters among one point's arguments, or refuse one that is out of range."""
    return {name: _checked(name, given[name]) for name in FURTHER_PARAMETERS if name in given}


def _checked(name: str, value: Any) -> float:
    if name in LANE_CHANGES:
        return checked_rate(name, value)
    if name == "bias":
        return checks.signed(name, value, 1)
    distance = checks.real(name, value)
    # Within these ranges no step can take a particle past its neighbour.
    if name == "step" and distance > 1:
        raise refusal(name, value, "use a width above 0, and up to 1")
    if name == "contact" and not PAPERS_CONTACT <= distance <= 1:
        raise refusal(name, value, "use a distance from 0.5 to 1")
    return distance
