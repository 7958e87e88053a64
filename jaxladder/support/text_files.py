"""Read a text file as any editor or spreadsheet may have saved it."""

import codecs
import difflib
import os
import re
from pathlib import Path

_ENCODING_BY_MARK = {
    codecs.BOM_UTF32_LE: "utf-32",  # This must come first, since it begins with the mark of UTF-16.
    codecs.BOM_UTF32_BE: "utf-32",
    codecs.BOM_UTF16_LE: "utf-16",
    codecs.BOM_UTF16_BE: "utf-16",
}
"""The byte order marks with which a file may begin."""
_MARK_AS_TEXT = "\N{ZERO WIDTH NO-BREAK SPACE}"
"""What is left of a byte order mark in UTF-8, or in the middle of two files that were joined."""
_DOS_END_OF_FILE = "\x1a"


def text_in(path: Path, megabytes: int) -> str:
    """Return the text of a file of up to so many megabytes, with a plain newline at the end of each line.

    Any problem is a ValueError, which leaves it to the caller to name the file.
    """
    most_bytes = megabytes * 10**6
    try:
        with path.open("rb") as file:
            data = file.read(most_bytes + 1)
    except FileNotFoundError:
        raise ValueError(f"there is no such file{_hint_at_similar_name(path)}") from None
    except OSError as error:
        raise ValueError(f"it cannot be read: {error.strerror}") from None
    if len(data) > most_bytes:
        raise ValueError(f"it is too large; the limit is {megabytes} MB")

    text = _decoded(data).replace(_MARK_AS_TEXT, "").removesuffix(_DOS_END_OF_FILE)
    is_binary = re.search("[\0-\x08]", text) is not None
    if is_binary or text.startswith(("{\\rtf", "%PDF")):
        raise ValueError("it is not plain text; save it as text, in UTF-8")
    # Python's csv module doubles the carriage return on Windows, unless it is told not to.
    return re.sub("\r\r?\n|\r", "\n", text)


def _decoded(data: bytes) -> str:
    try:
        return data.decode(_encoding_of(data))
    except UnicodeDecodeError:
        # All code pages agree on digits and punctuation, so a wrong guess spoils only comments and labels.
        return data.decode("cp1252", errors="replace")


def _encoding_of(data: bytes) -> str:
    for mark, encoding in _ENCODING_BY_MARK.items():
        if data.startswith(mark):
            return encoding
    # UTF-16 without its mark shows by the zero that is one half of the first character.
    if data[:1] == b"\0":
        return "utf-16-be"
    if data[1:2] == b"\0":
        return "utf-16-le"
    return "utf-8"


def _hint_at_similar_name(path: Path) -> str:
    """Return words that suggest a file with a similar name in the same folder, or none if there is no such file."""
    try:
        name_by_lower_case = {name.lower(): name for name in os.listdir(path.parent)}
    except OSError:
        return ""
    similar = difflib.get_close_matches(path.name.lower(), name_by_lower_case, n=1, cutoff=0.75)
    if not similar:
        return ""
    return f"; did you mean {name_by_lower_case[similar[0]]!r}?"
