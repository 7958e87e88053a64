"""`jaxladder reproduce`: work through the items, and keep their figures and a report in a folder."""

import os
from collections.abc import Sequence
from pathlib import Path

from matplotlib.figure import Figure

from jaxladder.paper.claims import Claim
from jaxladder.paper.folder import Folder
from jaxladder.paper.items import ITEMS
from jaxladder.paper.store import Runs
from jaxladder.support import checks


def reproduce(
    items: Sequence[str] = (),
    quality: str = "quick",
    out: str | None = None,
    seed: int = 0,
    progress: bool = True,
) -> tuple[list[Claim], Path]:
    """Redo items of the paper. Runs that are already in the folder are reused, or resumed if they are unfinished.

    Args:
        items: Names from `items.py`; none, or "all", stands for all of them.
        quality: "quick" or "full".
        out: The folder; by default `paper-quick` or `paper-full`.
        seed: The seed from which those of all runs follow.
        progress: Whether to show each simulation's progress.

    Returns:
        The claims of these items, and the path of the report, which also covers the folder's earlier items.
    """
    names = _chosen_items(items)
    seed = checks.whole("seed", seed, 0, 10**12)
    progress = checks.flag("progress", progress)
    quality = checks.choice("quality", quality, ("quick", "full"))

    path = Path(os.path.expanduser(out or f"paper-{quality}"))
    folder = Folder(path, quality, seed)
    folder.prepare()
    runs = Runs(folder.runs_path, quality == "full", seed, progress)

    all_claims = []
    for name in names:
        figure = Figure(layout="constrained")
        claims = ITEMS[name].draw_and_judge(runs, figure)
        folder.save_figure(name, figure)
        folder.save_claims(name, claims)
        all_claims += claims
    return all_claims, folder.report_path


def _chosen_items(requested: Sequence[str]) -> list[str]:
    """Return the names of the items to do, in their usual order."""
    for name in requested:
        if name not in ITEMS and name != "all":
            hint = " (figure 6 is a sketch, with no data)" if name == "fig6" else ""
            raise ValueError(f"item {name!r}{hint}: use {', '.join(ITEMS)}, or none for all")
    if not requested or "all" in requested:
        return list(ITEMS)
    return [name for name in ITEMS if name in requested]
