"""Programs and commands that were written for an earlier release must keep working.

files/public.json lists what is released. Add to it with every new name, and change nothing that it has.
"""

import ast
import importlib
import inspect
import json
from operator import attrgetter

import pytest
from helpers import FILES

import jaxladder as jl
from jaxladder.cli.arguments import build_parser
from jaxladder.support.variable_table import VARIABLES
from jaxladder.support.variables import look_up

RELEASED = json.loads((FILES / "public.json").read_text())


def parameters(function):
    return [each.replace(annotation=each.empty) for each in inspect.signature(function).parameters.values()]


@pytest.mark.parametrize(("name", "released"), RELEASED["signatures"].items())
def test_a_function_keeps_its_arguments_and_gains_only_optional_keywords(name, released):
    first, _, second = name.partition(".")
    assert second in jl.plots.__all__ if first == "plots" else first in jl.__all__
    now, then = parameters(attrgetter(name)(jl)), parameters(eval(f"lambda {released[1:-1]}: None"))
    added = [each for each in now if each.name not in {old.name for old in then}]
    assert [str(each) for each in now if each not in added] == [str(each) for each in then]
    assert [each.kind for each in now if each not in added] == [each.kind for each in then]
    assert all(each.kind is each.KEYWORD_ONLY and each.default is not each.empty for each in added)


def test_every_public_name_is_listed_for_tools_and_found_where_they_look():
    """Type checkers and the API reference read the static imports, and tab completion reads `dir`."""
    imports = [
        node for node in ast.walk(ast.parse(inspect.getsource(jl))) if isinstance(node, ast.ImportFrom)
    ]
    static = {each.name: node.module for node in imports for each in node.names if node.module != "typing"}
    assert set(static) == set(jl.__all__) <= set(dir(jl))
    for name, module in static.items():
        assert getattr(jl, name) is getattr(importlib.import_module(module), name)
    assert issubclass(jl.LadderWarning, UserWarning)
    assert not hasattr(jl, "simulation")


def test_the_commands_and_flags():
    (commands,) = (action.choices for action in build_parser()._actions if action.dest == "command")
    for name, released in RELEASED["commands"].items():
        flags = {
            flag for action in commands[name]._actions for flag in action.option_strings or [action.dest]
        }
        assert flags >= set(released.split()), name


def test_the_variables_and_their_dimensions():
    rows = VARIABLES | {
        "profile": look_up("profile", {"method": "pinned_pair"}, ()),
        "profile of a gas": VARIABLES["profile"],
    }
    assert {name: rows[name].axes for name in RELEASED["variables"]} == RELEASED["variables"]
