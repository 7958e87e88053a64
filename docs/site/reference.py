"""MkDocs hook and Griffe extension: the reference has an entry for each public name, and for no other."""

import re
from pathlib import Path
from typing import Any

import griffe

_MARKER = re.compile(r"<!-- public names of ([\w.]+) -->")
_DOCTEST = re.compile(r"^>>> .*(\n.+)*", re.MULTILINE)


def on_page_markdown(markdown: str, **_: Any) -> str:
    def entries(match: re.Match[str]) -> str:
        module = griffe.load(match[1], search_paths=[Path(__file__).parents[2]])
        members = [module[name] for name in module.exports]
        shown = [each for each in members if each.is_function or each.is_class]
        return "\n\n".join(f"::: {match[1]}.{each.name}" for each in shown)

    return _MARKER.sub(entries, markdown)


class FencedDoctests(griffe.Extension):
    """Outside a section of examples, Markdown would take >>> for a quotation."""

    def on_instance(self, *, obj: griffe.Object, **_: Any) -> None:
        if obj.docstring:
            obj.docstring.value = _DOCTEST.sub(r"```pycon\n\g<0>\n```", obj.docstring.value)
