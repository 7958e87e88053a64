"""The manual is complete, and its site is whole and needs no network. test_examples.py runs its examples."""

import inspect
import json
import re
import subprocess
import sys
from pathlib import Path

import pytest

import jaxladder as jl

ROOT = Path(__file__).parent.parent
DOCS = ROOT / "docs"


@pytest.mark.parametrize(
    ("contents", "absent"), [("docs/index.md", "index.md"), ("README.md", "reference.md")]
)
def test_the_contents_link_to_every_page(contents, absent):
    linked = set(re.findall(r"\]\((?:docs/)?([\w-]+\.md)", (ROOT / contents).read_text()))
    assert {page.name for page in DOCS.glob("*.md")} - linked == {absent}


def test_the_readme_links_to_files_and_headings_that_exist():
    """The README is no page of the site, whose build checks all other links."""
    links = re.findall(r"\]\(([^)#]+)#?([^)]*)\)", (ROOT / "README.md").read_text())
    assert [path for path, _ in links if not (ROOT / path).is_file()] == []
    for path, anchor in (link for link in links if link[1]):
        headings = re.findall(r"^#+ (.*)", (ROOT / path).read_text(), re.MULTILINE)
        assert anchor in [each.lower().replace(" ", "-") for each in headings], path


PUBLIC = [getattr(module, name) for module in (jl, jl.plots) for name in module.__all__]
FUNCTIONS = [each for each in PUBLIC if callable(each) and each is not jl.LadderWarning]


@pytest.mark.parametrize("function", FUNCTIONS, ids=lambda function: function.__name__)
def test_a_docstring_describes_exactly_the_arguments(function):
    """The reference is made from the docstrings, and is the only list of arguments in the manual."""
    section = inspect.getdoc(function).partition("Args:\n")[2].partition("\n\n")[0]
    described = re.findall(r"^    \**(\w+): \S", section, re.MULTILINE)
    assert sorted(described) == sorted(inspect.signature(function).parameters)


def build(site, **changes):
    """Run the builder's own command, since only that lets the warnings of plugins and hooks fail a build."""
    config = {"INHERIT": "mkdocs.yml", "site_dir": str(site), **changes}
    command = [sys.executable, "-m", "properdocs", "build", "--config-file", "-"]
    subprocess.run(command, input=json.dumps(config), cwd=ROOT, text=True, check=True)
    return site


def build_page(text, folder):
    (folder / "docs").mkdir()
    (folder / "docs/index.md").write_text(f"# Title\n\n{text}\n")
    site = build(folder / "site", docs_dir=str(folder / "docs"), nav=["index.md"])
    return (site / "index.html").read_text()


@pytest.fixture(scope="module")
def site(tmp_path_factory):
    return build(tmp_path_factory.mktemp("site"))


@pytest.mark.site
def test_the_reference_has_exactly_the_public_names(site):
    shown = re.findall(r'<h3 id="jaxladder\.([\w.]+)"', (site / "reference.html").read_text())
    public = [name for name in jl.__all__ if name not in ("__version__", "plots")]
    assert shown == public + [f"plots.{name}" for name in jl.plots.__all__]


@pytest.mark.site
def test_all_that_a_page_loads_lies_in_the_site(site):
    loads = r'<(?!a )\w+ [^>]*?\b(?:src|href)="([^"?#]+)|(?:url\(|@import )["\']?(?!data:|["\'])([^"\')]+)'
    found = [
        (file.name, file.parent / (by_tag or by_style))
        for file in (*site.rglob("*.html"), *site.rglob("*.css"))
        if file.name != "404.html"  # It can be shown at any address, so its paths start at the server's root.
        for by_tag, by_style in re.findall(loads, re.sub(r'url\("data:[^"]*"\)', "", file.read_text()))
    ]
    assert {path.suffix for _, path in found} >= {".css", ".js", ".png", ".svg"}
    assert [each for each in found if not each[1].is_file()] == []


@pytest.mark.site
def test_the_search_needs_no_server(site):
    """A page that is opened as a file can load scripts, but can fetch nothing."""
    assert '"provider": "lunr"' in (site / "index.html").read_text()
    assert "fit_tail" in (site / "search/search_index.js").read_text()


@pytest.mark.site
def test_formulas_become_mathml_and_linked_files_come_along(tmp_path):
    (tmp_path / "beside.txt").write_text("content")
    page = build_page("$a_1 < b_1$ and `$HOME` in [a file](../beside.txt)\n\n$$\n\\frac{a}{b}\n$$", tmp_path)
    assert re.findall(r'<math [^>]*display="(\w+)"', page) == ["inline", "block"]
    assert (page.count("<msub>"), page.count("<mfrac>")) == (2, 1)
    assert 'href="beside.txt"' in page
    assert (tmp_path / "site/beside.txt").read_text() == "content"


@pytest.mark.site
@pytest.mark.parametrize(
    ("text", "complaint"),
    [
        (r"$\alhpa$", "alhpa is unknown"),
        (r"$\frac{a}{b$", "braces do not pair"),
        (r"$\frac{a}$", "lacks an argument"),
        (r"$a_1_2$", "DoubleSubscripts"),
        ("$a + b", "opens no formula"),
        ("text\n$$\na\n$$", "opens no formula"),
        ("[page](absent.md)", "absent.md"),
        ("[file](../absent.txt)", "absent.txt"),
        ("[heading](index.md#absent)", "#absent"),
    ],
)
def test_a_fault_in_a_page_fails_the_build(text, complaint, tmp_path, capfd):
    with pytest.raises(subprocess.CalledProcessError):
        build_page(text, tmp_path)
    assert complaint in capfd.readouterr().err
