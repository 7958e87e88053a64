"""`jaxladder reproduce`: work through the items, and keep their figures and a report in a folder."""

import json
import os
from collections import Counter
from collections.abc import Callable, Iterator, Sequence
from dataclasses import astuple, replace
from functools import partial
from pathlib import Path
from typing import Any

from matplotlib.figure import Figure

from jaxladder.paper import continuum, correlations, lattice, mechanism, small_rings
from jaxladder.paper.claims import RULES, RULES_VERSION, Claim
from jaxladder.paper.runs import Runs
from jaxladder.results import storage
from jaxladder.support import checks

Item = Callable[[Runs, Figure], Iterator[Claim]]
"""Draws its figure and yields its claims. Its docstring is the caption."""

ITEMS: dict[str, Item] = {
    item.__name__: item
    for item in (
        continuum.fig1,
        *(small_rings.fig2, small_rings.fig3, small_rings.fig4, small_rings.fig5),
        *(lattice.fig7, lattice.fig8, lattice.rates, lattice.fig9, lattice.fig10),
        *(correlations.fig11, correlations.table1, correlations.lengths, lattice.vacancies),
        *(continuum.fig12, continuum.fig13, continuum.fig14, continuum.fig15),
        *(correlations.fig16, correlations.table2, correlations.gamma),
        *(mechanism.controls, mechanism.mechanism, lattice.summary),
    )
}

_RECORD = "claims.json"
_OUTDATED = "outdated"


def reproduce(
    items: Sequence[str] = (),
    quality: str = "quick",
    out: str | None = None,
    seed: int = 0,
    progress: bool = True,
) -> tuple[list[Claim], Path]:
    """The items' claims, and the report, which also covers the items that earlier calls put in the folder."""
    for name in items:
        if name not in ITEMS and name != "all":
            hint = " (figure 6 is a sketch, with no data)" * (name == "fig6")
            raise ValueError(f"item {name!r}{hint}: use {', '.join(ITEMS)}, or none for all")
    chosen = [name for name in ITEMS if name in items or "all" in items or not items]
    seed, progress = checks.whole("seed", seed, 0, 10**12), checks.flag("progress", progress)
    settings = {"quality": checks.choice("quality", quality, ("quick", "full")), "seed": seed}
    folder = Path(os.path.expanduser(out or f"paper-{quality}"))
    _open(folder, settings)
    runs, found = Runs(folder / "runs", quality == "full", seed, progress), []
    for name in chosen:
        figure = Figure(layout="constrained")
        claims = list(ITEMS[name](runs, figure))
        storage.write_atomically(folder / f"{name}.png", partial(figure.savefig, dpi=110, format="png"), True)
        # Read anew, since another process may be doing other items.
        _record(folder, settings, _recorded(folder, settings) | {name: claims})
        found += claims
    return found, folder / "report.md"


def _open(folder: Path, settings: dict[str, Any]) -> None:
    prefix = f"out={str(folder)!r}"
    try:
        folder.mkdir(parents=True, exist_ok=True)
        if not (folder / _RECORD).exists():
            if any(not each.name.startswith(".") for each in folder.iterdir()):
                raise ValueError(f"{prefix}: the folder holds other files; use a new or empty one")
            _record(folder, settings, {})
        done = _recorded(folder, settings)
        # At once, so that an interruption leaves no verdict of earlier rules on show.
        if _outdated(done):
            _record(folder, settings, done)
        (folder / "runs").mkdir(exist_ok=True)
    except OSError as error:
        raise ValueError(
            f"{prefix}: cannot use that as a folder ({error.strerror}); use another path"
        ) from None


def _recorded(folder: Path, settings: dict[str, Any]) -> dict[str, list[Claim]]:
    try:
        record = json.loads((folder / _RECORD).read_bytes())
        earlier = {name: record[name] for name in settings}
        claims = {name: [Claim(*row) for row in rows] for name, rows in record["claims"].items()}
    except (ValueError, KeyError, TypeError, AttributeError):
        raise ValueError(
            f"out={str(folder)!r}: its {_RECORD} is not from this command; use another folder"
        ) from None
    if earlier != settings:
        listed = ", ".join(f"{name}={value}" for name, value in earlier.items())
        raise ValueError(
            f"out={str(folder)!r}: the folder was begun with {listed}; repeat those, or use another"
        )
    if record.get("rules") != RULES_VERSION:
        return {
            name: [replace(each, verdict=_OUTDATED, yardstick="") for each in rows]
            for name, rows in claims.items()
        }
    return claims


def _outdated(done: dict[str, list[Claim]]) -> list[str]:
    return [name for name, claims in done.items() if any(claim.verdict == _OUTDATED for claim in claims)]


def _record(folder: Path, settings: dict[str, Any], done: dict[str, list[Claim]]) -> None:
    rows = {name: [astuple(claim) for claim in claims] for name, claims in done.items()}
    _write(folder / _RECORD, json.dumps({**settings, "rules": RULES_VERSION, "claims": rows}, indent=1))
    if done:
        _write(folder / "report.md", _report(settings, done))


def _write(path: Path, text: str) -> None:
    storage.write_atomically(path, lambda target: target.write_text(text, encoding="utf-8"), overwrite=True)


def _table(head: Sequence[str], rows: Sequence[Sequence[Any]]) -> str:
    return "\n".join(f"| {' | '.join(map(str, row))} |" for row in (head, ["---"] * len(head), *rows))


def _counts(done: dict[str, list[Claim]]) -> Iterator[str]:
    counts = Counter((claim.yardstick, claim.verdict) for claims in done.values() for claim in claims)
    rows = []
    for yardstick, text in (
        ("paper's", "the paper's own errors or exact statements"),
        ("ours", "bounds or tolerances of ours"),
    ):
        numbers = [counts[yardstick, verdict] for verdict in ("agrees", "differs", "unresolved")]
        rows.append((text, sum(numbers), *numbers))
    yield _table(("judged with", "claims", "agree", "differ", "unresolved"), rows)
    if outdated := _outdated(done):
        yield (
            f"Claims marked {_OUTDATED} were judged by earlier rules, and are not counted. To judge them again from "
            f"the stored runs, repeat the command with the items `{' '.join(outdated)}`."
        )


def _report(settings: dict[str, Any], done: dict[str, list[Claim]]) -> str:
    names = [name for name in ITEMS if name in done]
    rows = [(name, *astuple(claim)) for name in names for claim in done[name]]
    parts = [
        "# arXiv cond-mat/0701596, redone",
        f"Quality {settings['quality']}, seed {settings['seed']}, {len(names)} of {len(ITEMS)} items.",
        "## Claims",
        *_counts(done),
        RULES,
        _table(("item", "claim", "paper", "ours", "verdict", "yardstick"), rows),
        "## Figures",
        *(f"**{name}.** {ITEMS[name].__doc__}.\n\n![{name}]({name}.png)" for name in names),
    ]
    return "\n\n".join(parts) + "\n"
