"""A study's folder: its runs, which resume, and the report and pictures made from them."""

import argparse
import sys
from collections.abc import Iterable, Sequence
from pathlib import Path
from typing import Any

import xarray as xr
from matplotlib.figure import Figure

import jaxladder as jl
from jaxladder.results.notation import with_error


class Folder:
    def __init__(self, path: Path) -> None:
        self._path = path
        (path / "runs").mkdir(parents=True, exist_ok=True)

    def run(self, name: str, model: Any, **options: Any) -> xr.Dataset:
        """A finished run is only read."""
        print(name, file=sys.stderr)
        return jl.simulate(model, out=self._path / "runs" / f"{name}.nc", **options)

    def keep(self, name: str, figure: Figure) -> None:
        figure.savefig(self._path / f"{name}.png", dpi=100)

    def report(self, *parts: str, name: str = "report") -> None:
        text = "\n\n".join(parts) + "\n"
        (self._path / f"{name}.md").write_text(text, encoding="utf-8")
        print(text)


def from_command_line(description: str, default: str) -> Folder:
    parser = argparse.ArgumentParser(
        description=description, formatter_class=argparse.RawDescriptionHelpFormatter
    )
    parser.add_argument("folder", nargs="?", default=default, type=Path, help=f"default {default}")
    try:
        return Folder(parser.parse_args().folder)
    except OSError as error:
        parser.error(f"cannot use that folder ({error.strerror})")


def table(headings: Sequence[str], rows: Iterable[Sequence[object]]) -> str:
    return "\n".join(f"| {' | '.join(map(str, row))} |" for row in (headings, ["---"] * len(headings), *rows))


def shown(result: xr.Dataset, name: str) -> str:
    """A single value with its error."""
    return "none" if result[name].isnull() else with_error(result[name].item(), result[f"{name}_err"].item())
