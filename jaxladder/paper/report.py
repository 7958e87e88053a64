"""The report of a reproduction, as Markdown: a count of the verdicts, the rules, all claims, and the figures."""

from collections import Counter
from collections.abc import Mapping, Sequence
from dataclasses import astuple
from typing import Any

from jaxladder.paper.claims import RULES, Claim
from jaxladder.paper.items import ITEMS

OUTDATED = "outdated"
"""What stands in place of a verdict that earlier rules gave."""

_YARDSTICKS = {
    "paper's": "the paper's own errors or exact statements",
    "ours": "bounds or tolerances of ours",
}


def as_markdown(claims_by_item: Mapping[str, list[Claim]], quality: str, seed: int) -> str:
    """Return the report on the items that are done, which are the keys of `claims_by_item`."""
    items = [item for item in ITEMS if item in claims_by_item]
    paragraphs = [
        "# arXiv cond-mat/0701596, redone",
        f"Quality {quality}, seed {seed}, {len(items)} of {len(ITEMS)} items.",
        "## Claims",
        _table_of_counts(claims_by_item),
    ]
    outdated = outdated_items(claims_by_item)
    if outdated:
        paragraphs.append(
            f"Claims marked {OUTDATED} were judged by earlier rules, and are not counted. To judge them again from "
            f"the stored runs, repeat the command with the items `{' '.join(outdated)}`."
        )
    paragraphs.append(RULES)

    rows = [(item, *astuple(claim)) for item in items for claim in claims_by_item[item]]
    paragraphs.append(_table(("item", "claim", "paper", "ours", "verdict", "yardstick"), rows))

    paragraphs.append("## Figures")
    for item in items:
        paragraphs.append(f"**{item}.** {ITEMS[item].caption}.")
        paragraphs.append(f"![{item}]({item}.png)")
    return "\n\n".join(paragraphs) + "\n"


def outdated_items(claims_by_item: Mapping[str, list[Claim]]) -> list[str]:
    """Return the items that have a claim which must be judged again."""
    return [
        item for item, claims in claims_by_item.items() if any(claim.verdict == OUTDATED for claim in claims)
    ]


def _table_of_counts(claims_by_item: Mapping[str, list[Claim]]) -> str:
    """Return a table of how many claims have each verdict, with a row for each yardstick."""
    all_claims = [claim for claims in claims_by_item.values() for claim in claims]
    rows = []
    for yardstick, description in _YARDSTICKS.items():
        verdicts = Counter(claim.verdict for claim in all_claims if claim.yardstick == yardstick)
        counts = [verdicts["agrees"], verdicts["differs"], verdicts["unresolved"]]
        rows.append((description, sum(counts), *counts))
    return _table(("judged with", "claims", "agree", "differ", "unresolved"), rows)


def _table(header: Sequence[str], rows: Sequence[Sequence[Any]]) -> str:
    separator = ["---"] * len(header)
    lines = [" | ".join(map(str, row)) for row in (header, separator, *rows)]
    return "\n".join(f"| {line} |" for line in lines)
