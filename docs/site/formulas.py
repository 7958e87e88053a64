"""MkDocs hook: turn LaTeX into MathML, which browsers draw without a script. A doubtful formula fails the build."""

import html
import logging
import re
from typing import Any
from xml.etree import ElementTree

from latex2mathml.converter import convert
from mkdocs.structure.pages import Page

_log = logging.getLogger("mkdocs.hooks.formulas")

_FORMULA = re.compile(r'<(span|div) class="arithmatex">(.*?)</\1>', re.DOTALL)
_CODE = re.compile(r"<code\b.*?</code>", re.DOTALL)
_FUNCTION = re.compile(r"<m[io]>(ln|log|exp|min|max|sin|cos|tanh?)</m[io]>")
_SLASH_OR_BAR = re.compile(r"<mo\b(?=[^>]*>&#x000(?:2F|7C);</mo>)")
# A minus after an opening bracket, a comma, = or ≈.
_SIGN = re.compile(r"((?:\[|&#x00028;|&#x0002C;|&#x0003D;|&#x02248;)</mo><mo)(?=>&#x02212;)")


def mathml(latex: str, display: str) -> str:
    # The converter lets unpaired braces, unknown commands and missing arguments pass.
    plain = re.sub(r"\\.", "", latex)
    if plain.count("{") != plain.count("}"):
        raise ValueError("its braces do not pair")
    converted = convert(latex, display=display)
    if unknown := re.search(r"\\\w*", converted):
        raise ValueError(f"{unknown[0]} is unknown")
    for element in ElementTree.fromstring(converted).iter():
        if element.tag.endswith(("mfrac", "msub", "msup")) and len(element) < 2:
            raise ValueError("a command lacks an argument")
    # Space as TeX does: around the name of a function, and not around /, | or a sign.
    converted = _FUNCTION.sub(r'<mo lspace="0.17em" rspace="0.17em">\1</mo>', converted)
    return _SIGN.sub(r'\1 form="prefix"', _SLASH_OR_BAR.sub('<mo lspace="0" rspace="0"', converted))


def on_page_content(content: str, page: Page, **_: Any) -> str:
    def replaced(match: re.Match[str]) -> str:
        tag, latex = match[1], html.unescape(match[2])
        try:
            return f'<{tag} class="formula">{mathml(latex, "block" if tag == "div" else "inline")}</{tag}>'
        except Exception as error:  # The converter's errors have no common base.
            _log.warning("%s: the formula %s does not convert: %r", page.file.src_uri, latex, error)
            return match[0]

    content = _FORMULA.sub(replaced, content)
    for line in re.findall(r".*\$.*", _CODE.sub("", content)):
        _log.warning("%s: a $ opens no formula, or $$ lacks its blank lines: %s", page.file.src_uri, line)
    return content
