"""Progress in a terminal and in a log, on a made-up clock."""

import io
import re
import sys

import numpy as np
import pytest

from jaxladder.support import progress


class Terminal(io.StringIO):
    def isatty(self):
        return True


def an_hour(stream, monkeypatch, shown=True):
    """Return what is written to the stream while the second half of a run takes an hour, at one step per second."""
    monkeypatch.setattr(sys, "stderr", stream)
    monkeypatch.delitem(sys.modules, "ipykernel", raising=False)
    now = 0
    monkeypatch.setattr(progress, "monotonic", lambda: now)
    with progress.Progress(7200, 3600, "2 cores", shown) as bar:
        for now in range(1, 3601):
            bar.describe("measuring" if now % 2 else "burn-in")
            bar.advance(1)
        bar.close(finished=True)
    return stream.getvalue()


def seconds_in(line, label):
    """Return the time that stands before a label, as in "02:30 left"."""
    minutes, seconds = re.search(rf"(\d+):(\d+) {label}", line).groups()
    return 60 * int(minutes) + int(seconds)


def test_a_log_gets_plain_lines_now_and_then(monkeypatch):
    *lines, rest = an_hour(io.StringIO(), monkeypatch).split("\n")
    assert rest == ""
    assert all(line.isascii() and line.isprintable() for line in lines)
    assert lines[0].startswith("starting on 2 cores: 50%")
    assert lines[-1] == "done on 2 cores: 100%, 1:00:00 elapsed, 00:00 left"
    elapsed = np.array([seconds_in(line, "elapsed") for line in lines[3:-1]])
    left = np.array([seconds_in(line, "left") for line in lines[3:-1]])
    assert (abs(elapsed + left - 3600) <= 1).all()
    assert 30 < len(elapsed) < 60
    assert (np.diff(elapsed) <= np.maximum(10, elapsed[:-1] / 10) + 1).all()


def test_a_terminal_gets_one_line_that_is_redrawn(monkeypatch):
    text = an_hour(Terminal(), monkeypatch)
    assert (text.count("\n"), text[-1]) == (1, "\n")
    assert text.count("\r") > 3600
    assert re.match(r"done on 2 cores: 100%\|#+\|", text.rpartition("\r")[2])


@pytest.mark.parametrize("stream", [io.StringIO, Terminal])
def test_nothing_is_shown_unless_wanted(stream, monkeypatch):
    assert an_hour(stream(), monkeypatch, shown=False) == ""
