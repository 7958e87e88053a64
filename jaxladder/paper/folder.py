"""The folder of a reproduction, which gathers items over any number of commands.

```text
claims.json    the quality, the seed, the version of the rules, and the claims of each item that is done
report.md      the same for a reader, written anew whenever claims.json changes
<item>.png     each item's picture
runs/          the results, which `store.py` looks after
```
"""

import json
from dataclasses import astuple, replace
from pathlib import Path

from matplotlib.figure import Figure

from jaxladder.paper import report
from jaxladder.paper.claims import RULES_VERSION, Claim
from jaxladder.results import storage

_RECORD_NAME = "claims.json"


class Folder:
    """A folder that holds one reproduction, whose quality and seed never change."""

    def __init__(self, path: Path, quality: str, seed: int) -> None:
        self.runs_path = path / "runs"
        self.report_path = path / "report.md"
        self._path = path
        self._record_path = path / _RECORD_NAME
        self._quality = quality
        self._seed = seed

    def prepare(self) -> None:
        """Make the folder if it is new. Refuse it if it holds other files, or another reproduction."""
        try:
            self._path.mkdir(parents=True, exist_ok=True)
            if not self._record_path.exists():
                self._require_empty()
                self._write_claims({})
            claims_by_item = self._read_claims()
            # This is done at once, so that an interruption leaves no verdict of earlier rules on show.
            if report.outdated_items(claims_by_item):
                self._write_claims(claims_by_item)
            self.runs_path.mkdir(exist_ok=True)
        except OSError as error:
            raise self._refusal(f"cannot use that as a folder ({error.strerror}); use another path") from None

    def save_figure(self, item: str, figure: Figure) -> None:
        def write(target: Path) -> None:
            figure.savefig(target, dpi=110, format="png")

        storage.write_atomically(self._path / f"{item}.png", write, overwrite=True)

    def save_claims(self, item: str, claims: list[Claim]) -> None:
        """Add or replace an item's claims, in the record and in the report."""
        # The record is read anew, since another process may be doing other items.
        claims_by_item = self._read_claims()
        claims_by_item[item] = claims
        self._write_claims(claims_by_item)

    def _require_empty(self) -> None:
        """Refuse a folder that has any files but hidden ones."""
        if any(not entry.name.startswith(".") for entry in self._path.iterdir()):
            raise self._refusal("the folder holds other files; use a new or empty one")

    def _read_claims(self) -> dict[str, list[Claim]]:
        """Return the recorded claims by item. If other rules have judged them, they are marked as outdated."""
        try:
            record = json.loads(self._record_path.read_bytes())
            quality = record["quality"]
            seed = record["seed"]
            claims_by_item = {}
            for item, rows in record["claims"].items():
                claims_by_item[item] = [Claim(*row) for row in rows]
        except (ValueError, KeyError, TypeError, AttributeError):
            raise self._refusal(f"its {_RECORD_NAME} is not from this command; use another folder") from None

        if quality != self._quality or seed != self._seed:
            raise self._refusal(
                f"the folder was begun with quality={quality}, seed={seed}; repeat those, or use another"
            )
        if record.get("rules") != RULES_VERSION:
            for item, claims in claims_by_item.items():
                claims_by_item[item] = [
                    replace(claim, verdict=report.OUTDATED, yardstick="") for claim in claims
                ]
        return claims_by_item

    def _write_claims(self, claims_by_item: dict[str, list[Claim]]) -> None:
        """Write the record, and the report unless no item is done yet."""
        rows_by_item = {item: [astuple(claim) for claim in claims] for item, claims in claims_by_item.items()}
        record = {
            "quality": self._quality,
            "seed": self._seed,
            "rules": RULES_VERSION,
            "claims": rows_by_item,
        }
        _write_text(self._record_path, json.dumps(record, indent=1))
        if claims_by_item:
            _write_text(self.report_path, report.as_markdown(claims_by_item, self._quality, self._seed))

    def _refusal(self, reason: str) -> ValueError:
        return ValueError(f"out={str(self._path)!r}: {reason}")


def _write_text(path: Path, text: str) -> None:
    storage.write_atomically(path, lambda target: target.write_text(text, encoding="utf-8"), overwrite=True)
