"""Programs and commands that were written for an earlier release must keep working.

files/public.json lists what is released. Add to it with every new name, and change nothing that it has.
"""

import inspect
import json

from helpers import FILES

import jaxladder as jl
from jaxladder.cli.arguments import build_parser
from jaxladder.support.variables import VARIABLES

RELEASED = json.loads((FILES / "public.json").read_text())


def signature(function):
    found = inspect.signature(function)
    bare = [each.replace(annotation=each.empty) for each in found.parameters.values()]
    return str(found.replace(parameters=bare, return_annotation=found.empty))


def test_the_functions_and_classes():
    public = {
        name: getattr(jl, name)
        for name in jl.__all__
        if name not in ("__version__", "plots", "LadderWarning")
    }
    public |= {f"plots.{name}": getattr(jl.plots, name) for name in jl.plots.__all__}
    assert {name: signature(each) for name, each in public.items()} == RELEASED["signatures"]
    assert issubclass(jl.LadderWarning, UserWarning)


def test_the_commands_and_flags():
    (commands,) = (action.choices for action in build_parser()._actions if action.dest == "command")
    flags = {
        name: " ".join(flag for action in parser._actions for flag in action.option_strings or [action.dest])
        for name, parser in commands.items()
    }
    assert flags == RELEASED["commands"]


def test_the_variables_and_their_dimensions():
    assert {name: row.axes for name, row in VARIABLES.items()} == RELEASED["variables"]
