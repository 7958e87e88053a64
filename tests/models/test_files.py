"""Model files, and the text files that `by_site` names."""

import itertools
import json
import random
import re
from pathlib import Path

import pytest

from jaxladder import LadderWarning, LatticeGas, Move
from jaxladder.models import files, site_factors
from jaxladder.models.site_factors import factors_in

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
MOVES = [Move("10", "01", 1), Move("0", "1", "enter", at=0), Move("1", "0", "leave", at=-1)]
EXPECTED = LatticeGas(length=4, boundary="open", moves=MOVES, rates={"enter": 0.3, "leave": 2 / 3})
FACTORS = (0.5, 1.0, 12.25, 0.0)


@pytest.fixture(autouse=True)
def _in_a_folder(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)


def read(text, **changes):
    Path("m.toml").write_bytes(text if isinstance(text, bytes) else text.encode())
    return LatticeGas.from_file("m.toml", **changes)


def factors(text, **changes):
    Path("f.txt").write_bytes(text if isinstance(text, bytes) else text.encode())
    return read(ASEP.replace("rate = 1\n", 'rate = 1\nby_site = "f.txt"\n'), **changes).moves[0].by_site


def refused(function, *arguments, **changes):
    with pytest.raises(ValueError, match=r"^m\.toml[:,] ") as caught:
        function(*arguments, **changes)
    return str(caught.value)


def as_toml(value):
    if isinstance(value, dict):
        return "{" + ", ".join(f"{key} = {as_toml(each)}" for key, each in value.items()) + "}"
    return f"[{', '.join(map(as_toml, value))}]" if isinstance(value, list) else json.dumps(value)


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
    generator, refusals = random.Random(0), 0
    values = [
        "[]",
        "{}",
        "[[1]]",
        "[{}]",
        '""',
        "true",
        "nan",
        "-1",
        "1e400",
        "07:00:00",
        '["a", 1]',
        "9" * 400,
    ]
    lines = [
        *ASEP.replace("\n\n", '\nlanes = ["a"]\nforbid = ["111"]\n', 1).splitlines(),
        "by_site = [1, 1, 1, 1]",
    ]
    for index, value in itertools.product(range(len(lines)), values):
        changed = [*lines[:index], f"{lines[index].partition('=')[0]}= {value}", *lines[index + 1 :]]
        if generator.random() < 0.2:
            del changed[generator.randrange(len(changed))]
        try:
            read("\n".join(changed))
        except ValueError as error:
            refusals += str(error).startswith("m.toml")
        else:
            refusals += value in ("[]", "-1") or "=" not in lines[index] or len(changed) < len(lines)
    assert refusals == len(lines) * len(values)


def test_by_site_is_relative_to_the_model_file():
    Path("a/data").mkdir(parents=True)
    Path("a/data/f.txt").write_text("0.5\n1\n12.25\n0\n")
    Path("a/m.toml").write_text(ASEP.replace("rate = 1\n", 'rate = 1\nby_site = "data/f.txt"\n'))
    assert LatticeGas.from_file(Path("a/m.toml")).moves[0].by_site == FACTORS


LABELS = [[], ["ATG"], ["{}"], ["{}.0"], ["{}", "GCT"], ['"Ala, 2"'], ["site {}"], ["c{}"], ["5'UTR"], ["NA"]]


@pytest.mark.parametrize("separator", [" ", "   ", "\t", "\t\t", ",", ", ", ";", " ; ", "|"])
def test_every_layout_gives_the_same_factors(separator):
    for labels, header, ending in itertools.product(LABELS, (0, 1, 2), ("", separator, "  # slow, 2")):
        above = ["Rates of lacZ, in 1/s", separator.join(["label"] * len(labels) + ["rate"])][2 - header :]
        rows = [
            separator.join([*labels, str(value)]).format(*[site] * 2) + ending
            for site, value in enumerate(FACTORS, 1)
        ]
        Path("f.txt").write_text("\n".join(["# 4 sites", *above, "", *rows[:2], "% 7", separator, *rows[2:]]))
        assert tuple(site_factors.factors_in(Path("f.txt")).values) == FACTORS, rows


@pytest.mark.parametrize("separator", ["  ", "\t", ","])
def test_the_factors_may_stand_in_any_column(separator):
    columns = [
        ["rate", "1/s", *map(str, FACTORS)],
        ["site", "-", "1", "2", "3", "4"],
        ["codon", "-", "ATG", "GCT", "AAA", "TAA"],
        ["remark", "-", "start", '"slow, see #2"', "n/a", "stop"],
        [""] * 6,
    ]
    for count in range(1, 5):
        for chosen in itertools.permutations(columns, count):
            if columns[0] not in chosen:
                continue
            header, units, *rows = (separator.join(cells) for cells in zip(*chosen, strict=True))
            for above in ([], [header], ["Rates of lacZ", header, units]):
                Path("f.txt").write_text("\n".join(above + rows))
                found = site_factors.factors_in(Path("f.txt"))
                assert (tuple(found.values), found.doubt) == (FACTORS, None), above + rows


@pytest.mark.parametrize(
    "text",
    [
        "0.5 start\n1\n12.25 as in ref 2\n0",
        'rate,remark\n0.5,"two\nlines"\n1,2019\n12.25,2019\n0,',
        "site,rate,error\n1,0.5,0.1\n2,1,0.1\n3,12.25,0.1\n4,0,0",
        "codon,rate\nA,0.5\nB,1\nC,12.25\nD,0\nTotal,13.75\nSource: our lab",
        "Temperature,37\ncodon,rate\nA,0.5\nB,1\nC,12.25\nD,0",
        "Gene 12, strain B\nA 0.5\nB 1\nC 12.25\nstop codon 0",
        "```\n| codon | rate |\n|---|--:|\n| A | 0.5 |\n| B | 1 |\n| C | 12.25 |\n| D | 0 |\n```",
        "A\t\t0.5\nB 1\nlong name\t12.25\nD  0",
        "0\N{FULLWIDTH FULL STOP}5\n\N{FULLWIDTH DIGIT ONE}\n12.25\n0",
        "codon;rate\nATG;0,5\nGCT;1\nAAA;12,250\nTAA;0",
        "1\t0,5\n2\t1\n3\t1,225E+01\n4\t0",
        '"0,5"\n"1"\n"12,25"\n"0"',
        ",codon,rate\n0,ATG,0.5\n1,GCT,1\n2,AAA,12.25\n3,TAA,0",
        "1/2\n+1.\n1.225D+01\n0e0",
        "5e\N{MINUS SIGN}1\n1\xa0\n12.25\n0\n\x1a",
    ],
)
def test_other_spellings(text):
    assert factors(text) == FACTORS


def test_marks_that_can_only_part_thousands():
    assert factors('A,0.5\nB,"1,250.5"\nC,1\nD,1') == (0.5, 1250.5, 1, 1)
    assert factors("A;0,5\nB;1.250,5\nC;1\xa0250,5\nD;1") == (0.5, 1250.5, 1250.5, 1)


@pytest.mark.parametrize(
    ("header", "row"),
    [
        *(
            (name, "{}")
            for name in ("site", "Site no.", "site_id", "Position (nt)", "# site", "site rate", "i")
        ),
        ("site", "{}0"),
        ("site", "{}.0"),
        ("position", "0.{}"),
        ("n\tk", "{}"),
        ("site,codon", "{},ATG"),
        ("codon,site", "ATG,{}"),
        (",site", "{0},{0}"),
        ("site,codon,rate", "{},ATG,"),
        ("rate,site", ",{}"),
        ("", "{} ATG"),
    ],
)
def test_a_file_that_has_lost_its_factors_is_refused(header, row):
    text = "\n".join([header, *(row.format(site) for site in range(1, 5))])
    assert re.search("only count the sites|the factor is missing", refused(factors, text))


@pytest.mark.parametrize(
    ("header", "row"), [("", "{}"), ("Stelle", "{}"), ("", "A {}"), ("site,error", "{0},{0}")]
)
def test_numbers_that_may_not_be_the_factors_are_read_with_a_warning(header, row):
    rows = [row.format(site) for site in range(1, 5)]
    with pytest.warns(LadderWarning, match=r"'f\.txt'.*name their column rate"):
        assert factors("\n".join([header, *rows])) == (1, 2, 3, 4)
    labels = ["label"] * (len(re.split("[ ,]", row)) - 1)
    advised = ("," if "," in row else " ").join([*labels, "rate"])
    assert factors("\n".join([advised, *rows])) == (1, 2, 3, 4)


def test_a_header_settles_what_a_comma_means():
    assert factors("site,rate\n1,5\n2,5\n3,25\n4,5") == (5, 5, 25, 5)
    assert factors("rate\n1\n2\n3\n4") == (1, 2, 3, 4)
    assert factors("c1,5\nc2,5\nc3,25\nc4,5") == (5, 5, 25, 5)


@pytest.mark.parametrize(
    ("text", "message"),
    [
        (
            "1,5\n2,5\n3,25\n4,5",
            "line 1, '1,5': 1,5 may be one number or two; write 1.5, or name the columns",
        ),
        ("rate\n1\n0,5\n1\n1", "line 3, '0,5': 0,5 may be one number or two"),
        ("1\n,5\n1\n1", "line 2, ',5': ,5 may be one number or two"),
        ("1.5\n,5\n1\n1", "line 2, ',5'"),
        ("rate, per s\n0,5\n0,7\n1,5\n1,5", "line 2, '0,5': more than one number may be the factor"),
        ("A 1,5\nB 2,5\nC 3,5\nD 4,5", "1,5 may be one number or two"),
        ("codon,rate\nA,1,5\nB,2,5\nC,3,5\nD,4,5", "1,5 may be one number or two"),
        ("A;1,250\nB;2\nC;3\nD;4", "1,250 may mean 1.2500 or 1250"),
        ("A;1.250\nB;2\nC;3\nD;4", "1.250 may mean 1.2500 or 1250"),
        ("1,\n2,\n3,\n4,", "line 1, '1,': the rows only count the sites"),
        ("site\trate\n1\t\n2\t\n3\t\n4\t", "the rows only count the sites"),
        ("A inf\nB 1\nC 1\nD 1\nE 1", "line 1, 'A inf': the factor is missing"),
        ("A;1,25\nB;2.500\nC;3\nD;4", "has a comma in its number, and line 2, 'B;2.500', a point"),
        ("A;1\nB;1,23.5\nC;3\nD;4", "line 2, 'B;1,23.5': the factor is missing"),
        ("A;1,250\nB;1,234.5\nC;3\nD;4", "has a comma in its number"),
        ("rate,speed\n0.5,1\n1,1\n1,1\n1,2", "more than one number may be the factor"),
        ("10 1\n20 2\n30 3\n40 4", "more than one number may be the factor"),
        ("codon,rate,error\nA,1,0.1\nB,,0.1\nC,1,0.1\nD,1,0.1", "line 3, 'B,,0.1': the factor is missing"),
        ("rate,site\n0.5,2\n1,1\n1,3\n1,4", "must count the sites"),
        ("1 A\n2 x 10^-3 B\n1 C\n1 D", "2 is only part of a number"),
        ("1\n5 %\n1\n1", "5 is only part of a number"),
        ("1\n1 250\n3\n4", "line 2, '1 250': its columns differ"),
        (
            "A 0.5 0.1\nB 1 0.1\nC 1 0.1\nD 1 0.1",
            "line 1, 'A 0.5 0.1': more than one number may be the factor",
        ),
        ("1 5 1\n2 5 1\n3 5 1\n4 5 1", "more than one number may be the factor"),
        ("1 2 3 4", "more than one number may be the factor"),
        (
            "1 0.5\n2 0.5\n4 0.5\n3 0.5",
            "line 3, '4 0.5': a number beside the factor must count the sites, so 3",
        ),
        ("1,0.5\n2,\n3,1\n4,1", "line 2, '2,': the factor is missing"),
        ("A,1\nB,\nC,1\nD,1", "line 2, 'B,': the factor is missing"),
        ("A NA\nB 1\nC 1\nD 1\nE 1", "line 1, 'A NA': the factor is missing"),
        ("0.5x\n1\n1\n1\n1", "line 1, '0.5x': the factor is missing"),
        ("1\n#N/A\n1\n1\n1", "line 2, '#N/A': the factor is missing"),
        ("1\nnan\n1\n1", "line 2, 'nan': the factor is missing"),
        ("1\n1_0\n1\n1", "line 2, '1_0': the factor is missing"),
        ("1\n5%\n1\n1", "line 2, '5%': the factor is missing"),
        ("1\n-2\n1\n1", "line 2, '-2': use 0, or a factor from"),
        ("1\n1e999\n1\n1", "line 2, '1e999': use 0, or a factor from"),
        ("ATG\nB 1\nC 1\nD 1", "line 1, 'ATG', was taken as a header"),
        (
            "0\n1\n1\n1\n1",
            "has 5 factors; give one for each of the 4 sites. In 'f.txt' they run from line 1, '0', to",
        ),
        ("a A\nb B\nc C\nd D", "no row has a number"),
        ("# nothing\n", "it has no numbers"),
        ("1 " * 600, "it is too long"),
        ("PK\x03\x04\x14\0", "not plain text"),
    ],
)
def test_what_is_ambiguous_is_refused(text, message):
    found = refused(factors, text)
    assert message in found
    assert "line 9: moves[0]" in found
    assert "'f.txt'" in found


def test_limits_of_a_file_of_factors(monkeypatch):
    assert "too many lines" in refused(factors, "1\n" * 3_000_001)
    monkeypatch.setattr(site_factors, "MAX_MEGABYTES", 1)
    assert "the limit is 1 MB" in refused(factors, "1\n" * 500_001)


@pytest.mark.parametrize("heading", ["dwell_time", "Waiting time (s)", "tau"])
def test_a_column_of_times_is_read_with_a_doubt(heading, tmp_path):
    (path := tmp_path / "times.csv").write_text(f"site,{heading}\n0,0.5\n1,4\n2,0.25\n")
    found = factors_in(path)
    assert found.values == [0.5, 4, 0.25]
    assert "inverse of a time" in found.doubt
