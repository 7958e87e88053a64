"""Model files."""

import itertools
import json
import random
from pathlib import Path

import pytest
from asep_file import ASEP, FACTORS, factors, read, refused

from jaxladder import LatticeGas, Move
from jaxladder.models import files

MOVES = [Move("10", "01", 1), Move("0", "1", "enter", at=0), Move("1", "0", "leave", at=-1)]
EXPECTED = LatticeGas(length=4, boundary="open", moves=MOVES, rates={"enter": 0.3, "leave": 2 / 3})
"""The model that the text `ASEP` describes."""


@pytest.fixture(autouse=True)
def _in_a_folder(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)


def as_toml(value):
    if isinstance(value, dict):
        return "{" + ", ".join(f"{key} = {as_toml(entry)}" for key, entry in value.items()) + "}"
    if isinstance(value, list):
        return "[" + ", ".join(as_toml(entry) for entry in value) + "]"
    return json.dumps(value)


@pytest.mark.parametrize("case", json.loads((Path(__file__).parents[1] / "gases.json").read_text()))
def test_a_file_has_the_keys_of_the_class(case):
    text = "\n".join(f"{key} = {as_toml(value)}" for key, value in case["model"].items())
    assert read(text) == LatticeGas(**case["model"])


@pytest.mark.parametrize("ending", ["\n", "\r\n", "\r", "\r\r\n"])
@pytest.mark.parametrize(
    "encoding", ["utf-8", "utf-8-sig", "utf-16", "utf-16-le", "utf-16-be", "utf-32", "cp1252", "mac-roman"]
)
def test_encodings_and_line_ends(encoding, ending):
    assert read(ASEP.strip().replace("\n", ending).encode(encoding)) == EXPECTED
    assert factors(ending.join(["D\xe9bit", "0.5", "1", "12.25", "0"]).encode(encoding)) == FACTORS


def test_lists_ranges_and_fractions():
    text = ASEP.replace("0.3", '[0.1, "1/4", "1:100:3:log"]').replace("= 4", '= "4:8:2"')
    rates = {"enter": [0.1, 0.25, 1, 10, 100]}
    assert read(text) == EXPECTED.replace(length=[4, 8], rates=rates)
    assert read(ASEP.replace("0.3", '["1/4"]')) == EXPECTED.replace(rates={"enter": [0.25]})
    hop = read(ASEP.replace("rate = 1", 'rate = "1/8"\nby_site = ["1/2", 1, 12.25, 0]')).moves[0]
    assert hop == Move("10", "01", 0.125, by_site=FACTORS)


@pytest.mark.parametrize(
    ("old", "new"),
    [
        ('"open"', '"OPEN"'),
        ('"open"', '" Open "'),
        ("at = 0", 'at = "0"'),
        ("at = 0", 'at = ["0"]'),
        ("at = -1", 'at = " \N{MINUS SIGN}1"'),
        ("length = 4", 'Length = "4"'),
        ("[[moves]]", "[[Moves]]"),
        ("[rates]", "[RATES]"),
        ("rate = ", "Rate = "),
        ('"enter"', '"enter "'),
    ],
)
def test_a_clear_spelling_gives_the_same_model(old, new):
    assert read(ASEP.replace(old, new)) == EXPECTED


def test_a_ring_and_its_lanes_in_other_spellings():
    text = 'length = 4\nparticles = 1\nboundary = "Ring"\nlanes = ["u "]\n'
    text += 'moves = [{before = "u:10", after = "u:01", rate = 1, by-site = [1, 2, 1, 1]}]'
    hop = Move("u:10", "u:01", 1, by_site=[1, 2, 1, 1])
    assert read(text) == LatticeGas(length=4, particles=1, lanes=["u"], moves=[hop])


def test_changes_override_and_complete_a_file():
    changes = {"length": [5, 6], "rates": {"enter": [1, 2]}}
    assert read(ASEP, **changes) == EXPECTED.replace(**changes)
    bare = ASEP.replace("length = 4", "").replace('leave = "2/3"', "")
    assert read(bare, length=4, rates={"leave": 2 / 3}) == EXPECTED
    ring = 'length = 10\ndensity = 0.5\nmoves = [{before = "10", after = "01", rate = 1}]'
    assert read(ring, particles=2).density == 0.2
    assert "no move has this rate" in refused(read, ASEP, rates={"entre": 1})
    assert "use a dict" in refused(read, ASEP, rates=[1])
    assert "line" not in refused(read, ASEP, moves=[*MOVES, Move("u:1", "u:0", 1)])


@pytest.mark.parametrize(
    ("old", "new", "message"),
    [
        ("[[moves]]", "[[move]]", "the key 'move' is unknown; did you mean 'moves'?"),
        ("[[moves]]", "[moves]", "line 14, '[moves]', is not valid TOML: begin each move with [[moves]]"),
        (
            '[[moves]]\nbefore = "0"',
            'before = "0"',
            "line 14, 'before = \"0\"', is not valid TOML: give each",
        ),
        ("[rates]", "[[rates]]", "in single brackets"),
        ("[rates]", "", "the key 'enter' is unknown; use length"),
        ("length", "lenght", "did you mean 'length'?"),
        ("length", "L", "did you mean 'length'?"),
        ("length = 4", 'title = "ASEP"', "in comments"),
        ("length = 4", "length: 4", "write key = value"),
        ("length = 4", "length\xa0= 4", "no-break space"),
        ("length = 4", "forbid = [11]", "forbid=11: put a pattern in quotes"),
        ("length = 4", "length = 2026-01-01", "use a whole number"),
        ("at = -1", "at = -1\nlanes = ['a']", "line 20: moves[2], `lanes` belongs to the whole model"),
        ("enter = 0.3", "enter = 0.3\ndensity = 0.5", "[rates]: `density` belongs to the whole model"),
        ("at = 0", "site = 0", "line 14: moves[1], the key 'site' is unknown; did you mean 'at'?"),
        ("at = 0", "at = 7", "line 14: moves[1], Move('0', '1', rate='enter', at=7): use sites from -4 to 3"),
        ("at = -1", "at = \N{MINUS SIGN}1", "plain hyphen"),
        ("at = -1", 'at = "0:4:2"', "at='0:4:2': use a site's number"),
        ("at = -1", 'at = "1.000"', "at='1.000': use a site's number"),
        ("length = 4", "length = 4\nLength = 5", "'length' and 'Length' are the same key"),
        ('"open"', '"closed"', "use 'periodic' or 'open'"),
        ("at = -1", "at = [-1", "close each bracket"),
        ('"10"', "10", "line 9: moves[0], before=10: put a pattern in quotes"),
        ('"10"', "1.0", "before=1.0: put a pattern in quotes"),
        ('"01"', "01", "line 11, 'after = 01', is not valid TOML: put a pattern in quotes"),
        ('"01"', '"010"', "line 9: moves[0], Move('10', '010'): the patterns differ in shape"),
        ('"open"', "\u201copen\u201d", "straight quotes"),
        ('"open"', "open", "put a word in quotes"),
        ('"2/3"', "2/3", "put a fraction or a range in quotes"),
        ('"2/3"', '"2/0"', "leave: '2/0': use a number"),
        ('"2/3"', '"1 - enter"', "leave: '1 - enter': use a number"),
        ('"2/3"', "true", "leave=True"),
        ("0.3", "0,3", "write a decimal as 0.5"),
        ("0.3", '"0,3"', "a comma is ambiguous"),
        ("0.3", ".3", "a digit on both sides"),
        (
            '"enter"',
            '"entry"',
            "line 14: moves[1], Move('0', '1', rate='entry', at=0): the rate 'entry' is unkn",
        ),
        ("rate = 1", "", "line 9: moves[0], `rate` is missing"),
        ("rate = 1", "rates = 1", "did you mean 'rate'?"),
        ("rate = 1", 'rate = "1:2:3"', "to sweep a rate, name it here"),
        ("rate = 1", 'rate = 1\nby_site = "data\\rates.txt"', "write a path with /"),
        ("rate = 1", 'rate = 1\nby_site = "data\\speeds.txt"', "write a path with /"),
        (
            "rate = 1",
            'rate = 1\nby_site = "none.txt"',
            "moves[0], by_site file 'none.txt': there is no such file",
        ),
    ],
)
def test_a_slip_is_named_with_its_fix(old, new, message):
    assert message in refused(read, ASEP.replace(old, new))


def test_files_that_are_no_model():
    assert "[[moves]]" in refused(read, "")
    assert "not plain text" in refused(read, b"\x89HDF\r\n\x1a\n\0\0")
    assert "nested too deeply" in refused(read, "a = " + "[" * 5000)
    assert "the limit is 4 MB" in refused(read, "#" * (files.MAX_MEGABYTES * 10**6 + 1))
    Path("m.toml").rename("M.toml.txt")
    assert "no such file; did you mean 'M.toml.txt'?" in refused(LatticeGas.from_file, "m.toml")
    Path("m.toml").mkdir()
    assert "cannot be read" in refused(LatticeGas.from_file, "m.toml")
    with pytest.raises(ValueError, match="path=3"):
        LatticeGas.from_file(3)


def test_a_damaged_file_never_crashes():
    """Give each line in turn an odd value, and sometimes drop a line as well."""
    generator = random.Random(0)
    odd_values = ["[]", "{}", "[[1]]", "[{}]", '""', "true", "nan", "-1", "1e400", "07:00:00", '["a", 1]']
    odd_values.append("9" * 400)
    lines = ASEP.replace("\n\n", '\nlanes = ["a"]\nforbid = ["111"]\n', 1).splitlines()
    lines.append("by_site = [1, 1, 1, 1]")

    for index, value in itertools.product(range(len(lines)), odd_values):
        damaged = lines.copy()
        key = lines[index].partition("=")[0]
        damaged[index] = f"{key}= {value}"
        drops_a_line = generator.random() < 0.2
        if drops_a_line:
            del damaged[generator.randrange(len(damaged))]

        message = None
        try:
            read("\n".join(damaged))
        except ValueError as error:
            message = str(error)
        if message is None:
            may_be_valid = value in ("[]", "-1") or "=" not in lines[index] or drops_a_line
            assert may_be_valid, damaged
        else:
            assert message.startswith("m.toml"), damaged


def test_by_site_is_relative_to_the_model_file():
    Path("a/data").mkdir(parents=True)
    Path("a/data/f.txt").write_text("0.5\n1\n12.25\n0\n")
    Path("a/m.toml").write_text(ASEP.replace("rate = 1\n", 'rate = 1\nby_site = "data/f.txt"\n'))
    assert LatticeGas.from_file(Path("a/m.toml")).moves[0].by_site == FACTORS
