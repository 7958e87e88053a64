"""A model file for tests to vary, and ways to read it. They write into the current folder."""

from pathlib import Path

import pytest

from jaxladder import LatticeGas

ASEP = """\
# Ends open, and a drift \N{EM DASH} to the right.
length = 4
boundary = "open"

[rates]
enter = 0.3
leave = "2/3"

[[moves]]
before = "10"
after = "01"
rate = 1

[[moves]]
before = "0"
after = "1"
rate = "enter"
at = 0

[[moves]]
before = "1"
after = "0"
rate = "leave"
at = -1
"""
FACTORS = (0.5, 1.0, 12.25, 0.0)
"""One factor for each of its four sites."""


def write(name, content):
    """Write text or bytes to a file, with the line ends as they are."""
    Path(name).write_bytes(content if isinstance(content, bytes) else content.encode())


def read(text, **changes):
    """Return the model of a file m.toml with this text."""
    write("m.toml", text)
    return LatticeGas.from_file("m.toml", **changes)


def factors(text):
    """Return the factors that the hop of `ASEP` gets from a file f.txt with this text."""
    write("f.txt", text)
    model = read(ASEP.replace("rate = 1\n", 'rate = 1\nby_site = "f.txt"\n'))
    return model.moves[0].by_site


def refused(function, *arguments, **changes):
    """Return the message with which a call is refused. It must begin with the model file's name."""
    with pytest.raises(ValueError, match=r"^m\.toml[:,] ") as caught:
        function(*arguments, **changes)
    return str(caught.value)
