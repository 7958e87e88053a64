"""The text files that `by_site` names."""

import itertools
import re
from pathlib import Path

import pytest
from asep_file import FACTORS, factors, refused

from jaxladder import LadderWarning
from jaxladder.models import site_factors
from jaxladder.models.site_factors import factors_in


@pytest.fixture(autouse=True)
def _in_a_folder(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)


LABELS = [[], ["ATG"], ["{}"], ["{}.0"], ["{}", "GCT"], ['"Ala, 2"'], ["site {}"], ["c{}"], ["5'UTR"], ["NA"]]
"""The cells that may stand before a factor. {} is the site's number."""


@pytest.mark.parametrize("separator", [" ", "   ", "\t", "\t\t", ",", ", ", ";", " ; ", "|"])
def test_every_layout_gives_the_same_factors(separator):
    endings = ("", separator, "  # slow, 2")
    for labels, ending in itertools.product(LABELS, endings):
        rows = []
        for site, factor in enumerate(FACTORS, 1):
            cells = [label.format(site) for label in labels] + [str(factor)]
            rows.append(separator.join(cells) + ending)
        header = separator.join(["label"] * len(labels) + ["rate"])
        for above in ([], [header], ["Rates of lacZ, in 1/s", header]):
            lines = ["# 4 sites", *above, "", *rows[:2], "% 7", separator, *rows[2:]]
            Path("f.txt").write_text("\n".join(lines))
            assert tuple(factors_in(Path("f.txt")).values) == FACTORS, lines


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
                result = factors_in(Path("f.txt"))
                assert tuple(result.values) == FACTORS, above + rows
                assert result.doubt is None, above + rows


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
        ("site", "{}"),
        ("Site no.", "{}"),
        ("site_id", "{}"),
        ("Position (nt)", "{}"),
        ("# site", "{}"),
        ("site rate", "{}"),
        ("i", "{}"),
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

    # Following the advice ends the warning.
    separator = "," if "," in row else " "
    labels = ["label"] * row.count(separator)
    advised_header = separator.join([*labels, "rate"])
    assert factors("\n".join([advised_header, *rows])) == (1, 2, 3, 4)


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
    refusal = refused(factors, text)
    assert message in refusal
    assert "line 9: moves[0]" in refusal
    assert "'f.txt'" in refusal


def test_limits_of_a_file_of_factors(monkeypatch):
    assert "too many lines" in refused(factors, "1\n" * 3_000_001)
    monkeypatch.setattr(site_factors, "MAX_MEGABYTES", 1)
    assert "the limit is 1 MB" in refused(factors, "1\n" * 500_001)


@pytest.mark.parametrize("heading", ["dwell_time", "Waiting time (s)", "tau"])
def test_a_column_of_times_is_read_with_a_doubt(heading, tmp_path):
    path = tmp_path / "times.csv"
    path.write_text(f"site,{heading}\n0,0.5\n1,4\n2,0.25\n")
    result = factors_in(path)
    assert result.values == [0.5, 4, 0.25]
    assert "inverse of a time" in result.doubt
