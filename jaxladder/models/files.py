"""Model files: TOML with the arguments of `LatticeGas` as its keys."""

import os
import tomllib
from collections.abc import Callable
from pathlib import Path
from typing import Any, TypeVar

T = TypeVar("T")


def model_in(path: str | os.PathLike[str], build: Callable[..., T], changes: dict[str, Any]) -> T:
    return build(**changed(arguments_in(path), changes))


def arguments_in(path: str | os.PathLike[str]) -> dict[str, Any]:
    return tomllib.loads(Path(path).read_text("utf-8-sig"))


def changed(arguments: dict[str, Any], changes: dict[str, Any]) -> dict[str, Any]:
    """A new `density` replaces `particles`, and the reverse. `rates` replaces only those that it names."""
    sizes = {"density", "particles"}
    dropped = sizes if any(changes.get(name) is not None for name in sizes) else ()
    rates = {**arguments.get("rates", {}), **(changes.get("rates") or {})}
    return (
        {name: value for name, value in arguments.items() if name not in dropped} | changes | {"rates": rates}
    )
