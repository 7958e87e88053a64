"""Read a text file as any editor or spreadsheet may have saved it."""

import codecs
import difflib
import os
import re
from pathlib import Path

_MARKS = {
    codecs.BOM_UTF32_LE: "utf-32",  # It begins with UTF-16's.
    codecs.BOM_UTF32_BE: "utf-32",
    codecs.BOM_UTF16_LE: "utf-16",
    codecs.BOM_UTF16_BE: "utf-16",
}


def text_in(path: Path, megabytes: int) -> str:
    """With \\n at the ends of lines. Errors leave it to the caller to name the file."""
    try:
        with path.open("rb") as file:
            data = file.read(megabytes * 10**6 + 1)
    except FileNotFoundError:
        raise ValueError(f"there is no such file{_similar(path)}") from None
    except OSError as error:
        raise ValueError(f"it cannot be read: {error.strerror}") from None
    if len(data) > megabytes * 10**6:
        raise ValueError(f"it is too large; the limit is {megabytes} MB")
    text = _decoded(data).replace("\N{ZERO WIDTH NO-BREAK SPACE}", "").removesuffix("\x1a")
    if re.search("[\0-\x08]", text) or text.startswith(("{\\rtf", "%PDF")):
        raise ValueError("it is not plain text; save it as text, in UTF-8")
    return re.sub("\r\r?\n|\r", "\n", text)


def _decoded(data: bytes) -> str:
    encoding = next((name for mark, name in _MARKS.items() if data.startswith(mark)), "utf-8")
    if encoding == "utf-8" and 0 in data[:2]:  # UTF-16 without its mark.
        encoding = "utf-16-le" if data[0] else "utf-16-be"
    try:
        return data.decode(encoding)
    except UnicodeDecodeError:
        # All code pages agree on digits and punctuation, so a wrong guess spoils only comments and labels.
        return data.decode("cp1252", errors="replace")


def _similar(path: Path) -> str:
    try:
        names = {name.lower(): name for name in os.listdir(path.parent)}
    except OSError:
        return ""
    near = difflib.get_close_matches(path.name.lower(), names, 1, 0.75)
    return f"; did you mean {names[near[0]]!r}?" if near else ""
