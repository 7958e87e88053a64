"""The axes that users give their observables: their checks, and how they fit in with the package's."""

import hashlib
import re
import reprlib
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field
from typing import Any

import numpy as np
import xarray as xr

from jaxladder.models.bins import Bins, wavenumbers
from jaxladder.models.point import Point
from jaxladder.support import checks
from jaxladder.support.checks import refusal

MAX_LABELS = 1_000_000
NAME = re.compile(r"[A-Za-z][A-Za-z0-9_]{0,63}")
"""What a user may call a variable or an axis."""
ERROR_ENDINGS = ("_err", "_blocks")
"""A measured variable x comes with x_err and x_blocks."""

SHARED_AXES = ("r", "q", "lane", "site")
"""The axes that a user's variable may have in common with the package's."""
_RESERVED_AXES = ("block", "t", "lag", "pair", "ladder", "configuration", "current_class")
"""Axes that mean one thing to all that reads a result, whether or not this result has them."""

Labels = Mapping[str, np.ndarray]
"""The labels along some axes, by their names."""


@dataclass(frozen=True)
class Axis:
    """A named axis of what a user's function returns."""

    name: str
    labels: np.ndarray = field(compare=False, repr=False)
    digest: str
    """Stands for the labels where axes are compared."""

    @classmethod
    def of(cls, name: str, labels: np.ndarray) -> "Axis":
        return cls(name, labels, hashlib.sha256(repr(labels.tolist()).encode()).hexdigest())

    @property
    def size(self) -> int:
        return len(self.labels)

    @property
    def rounded(self) -> str:
        """The name and the labels as text, without the digits in which computers may differ."""
        labels = [
            f"{label:z.9g}" if isinstance(label, float) else str(label) for label in self.labels.tolist()
        ]
        return repr([self.name, labels])


def checked_axes(coords: Any) -> tuple[Axis, ...]:
    """Return the axes that the argument `coords` describes, or refuse it."""
    if coords is None:
        return ()
    if not isinstance(coords, Mapping):
        raise refusal("coords", coords, "use a dict of labels by axis, such as {'place': [0, 1, 2]}")
    return tuple(Axis.of(_checked_name(name), _checked_labels(name, coords[name])) for name in coords)


def _checked_name(name: Any) -> str:
    if not (isinstance(name, str) and NAME.fullmatch(name)):
        raise refusal("coords", name, "name the axis with up to 64 letters, digits and _")
    if hasattr(xr.Dataset, name):
        raise refusal("coords", name, f"a result has xarray's own `.{name}`; give the axis another name")
    if name == "lag":
        raise refusal(
            "coords", name, "lagged=True adds that axis; list only those of what the function returns"
        )
    if name in _RESERVED_AXES or name.endswith(ERROR_ENDINGS):
        raise refusal("coords", name, "results use that name; give the axis another")
    return name


def _checked_labels(name: str, given: Any) -> np.ndarray:
    """Return a copy of one axis's labels, as int64, float64 or text."""
    subject = f"coords[{name!r}]"
    advice = f"use a flat list of 1 to {MAX_LABELS:,} finite numbers, or of texts"
    count = checks.list_length(given, MAX_LABELS)
    if not count or count > MAX_LABELS or isinstance(given, Mapping):
        raise refusal(subject, given, advice)
    entries = checks.as_array(subject, given)
    if entries.ndim != 1:
        raise refusal(subject, given, advice)

    is_text = [isinstance(entry, str) for entry in entries]
    if not all(is_text) and (any(is_text) or any(np.ndim(entry) for entry in entries)):
        raise refusal(subject, given, advice)
    labels = np.array(entries.tolist())
    if np.float32 in (entries.dtype, labels.dtype):
        # The user means the decimals that they print as, and will select by those.
        labels = labels.astype(np.float32).astype(str).astype(float)
    is_numeric = labels.dtype.kind in "if" and np.isfinite(labels).all()
    is_printable = all(is_text) and all(entry.isprintable() for entry in entries)
    if not (is_numeric or is_printable):
        raise refusal(subject, given, advice)

    distinct, counts = np.unique(labels, return_counts=True)
    if counts.max() > 1:
        raise refusal(
            subject, given, f"it has {distinct[counts.argmax()].item()!r} twice; use distinct labels"
        )
    return labels


def shared_labels(point: Point, bins: Bins, modes: int) -> Labels:
    """Return the labels that a point's result has along the `SHARED_AXES`. It may have no `r` or `q`."""
    length, _ = point.size
    labels = {"lane": np.array(point.lanes), "r": bins.on_ring(length).r, "q": wavenumbers(modes, length)}
    if point.space == "lattice":
        labels["site"] = np.arange(int(length))
    return {name: along_axis for name, along_axis in labels.items() if len(along_axis)}


def agreeing_with(axis: Axis, labels_by_point: Sequence[Labels], subject: str) -> Axis:
    """Return the axis with the result's own labels if the result has it too, or refuse labels that differ."""
    theirs = [labels[axis.name] for labels in labels_by_point if axis.name in labels]
    for labels in theirs:
        if not checks.same_numbers(axis.labels, labels):
            leave_out = ", r_max=0" if axis.name == "r" else ""
            raise ValueError(
                f"{subject}: its axis {axis.name!r} has the labels {_listed(axis.labels)}, but the result's has "
                f"{_listed(labels)}; use the same labels{leave_out} or another name"
            )
    return Axis.of(axis.name, theirs[0]) if theirs else axis


def _listed(labels: np.ndarray) -> str:
    texts = [f"{label:g}" if isinstance(label, float) else reprlib.repr(label) for label in labels.tolist()]
    return ", ".join(texts if len(texts) <= 4 else [*texts[:2], "...", texts[-1]])
