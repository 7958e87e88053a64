"""What a refusal advises must work when it is followed."""

import re

import pytest

import jaxladder as jl
from jaxladder import LatticeGas, Move
from jaxladder.observables.catalogue import OPTIONAL_OBSERVABLES

pytestmark = pytest.mark.filterwarnings("ignore::jaxladder.LadderWarning")

HOP = Move("10", "01", "p")
ENDS = [Move("0", "1", 1, at=0), Move("1", "0", 1, at=-1)]
RODS = ["1" + "." * gap + "1" for gap in range(8)]
MODELS = {
    "lattice": jl.Lattice(length=8, particles=2),
    "long lattice": jl.Lattice(length=200, density=0.1),
    "infinite lattice": jl.Lattice(density=0.1),
    "control": jl.Lattice(length=8, particles=2, exclusion="on_site"),
    "continuum": jl.Continuum(length=8, particles=2),
    "infinite continuum": jl.Continuum(density=0.1),
    "ring": LatticeGas(length=8, particles=2, moves=[HOP], rates={"p": 1}),
    "infinite ring": LatticeGas(density=0.5, moves=[HOP], rates={"p": 1}),
    "long rods": LatticeGas(length=400, density=0.05, forbid=RODS, moves=[HOP], rates={"p": 1}),
    "open": LatticeGas(length=8, boundary="open", moves=[HOP, *ENDS], rates={"p": 1}),
    "long open": LatticeGas(length=200, boundary="open", moves=[HOP, *ENDS], rates={"p": 1}),
    "long with a defect": LatticeGas(
        length=200, particles=90, moves=[HOP, Move("01", "10", 1, at=0)], rates={"p": 1}
    ),
}
THEORIES = ("exact", "cluster", "differentiable", "equilibrium", "pinned_pair")


class Accepted(Exception):
    """The call has passed its checks, and would now begin its work."""


@pytest.fixture
def refusal_of(monkeypatch):
    """Return a function that gives a call's refusal, or None. Calls that would compile stop after their checks."""

    def accept(*_, **__):
        raise Accepted

    monkeypatch.setattr("jaxladder.run.call.Driver", accept)
    monkeypatch.setattr("jaxladder.theory.cluster.approximation.build_system", accept)
    monkeypatch.setattr("jaxladder.theory.cluster.gradients.build_system", accept)

    def refusal_of(method, model, **options):
        try:
            getattr(jl, method)(model, **options)
        except Accepted:
            return None
        except ValueError as error:
            return str(error)

    return refusal_of


@pytest.mark.parametrize("name", MODELS)
def test_the_methods_that_a_theory_names_take_the_model(name, refusal_of):
    model = MODELS[name]
    messages = list(filter(None, (refusal_of(theory, model) for theory in THEORIES)))
    assert messages or name in ("lattice", "control")
    for message in messages:
        advice = message.partition("; ")[2]
        for method, columns, needs_length in re.findall(
            r"\b(exact|cluster|equilibrium|simulate)(?: with columns=(\d+))?( with a length)?(?! needs)",
            advice,
        ):
            followed = model.replace(length=100) if needs_length else model
            options = {"columns": int(columns)} if columns else {}
            assert refusal_of(method, followed, **options) is None, message
        for length in re.findall(r"length, such as (\d+)", advice):
            assert refusal_of("exact", model.replace(length=int(length))) is None, message
        for columns in re.findall(r"use columns from (\d+)", advice):
            assert refusal_of("cluster", model, columns=int(columns)) is None, message


def test_open_ends_are_sent_to_simulate_alone(refusal_of):
    assert refusal_of("exact", MODELS["long open"]).endswith("use a shorter lattice, or simulate")


def next_calls(message, method, model, options):
    """Return the calls that the advice of a refusal of `observables` or `lags` suggests."""
    options = dict(options)
    advice = message.split(": ", 1)[1]
    if "leave it out" in advice:
        options.pop("observables")
    if re.search("leave them out|and lags too", advice):
        options.pop("lags", None)
    if "use simulate" in advice:
        method = "simulate"
        del options["times"]
    if "exclusion='full'" in advice:
        return [(method, model.replace(exclusion="full"), options)]
    options |= {name: 2 for name in ("r_max", "modes") if f"use {name} above 0" in advice}
    if re.search("lags=|with lags", advice):
        options["lags"] = [1, 10, 100]
    if "a function" in advice:
        options["observables"] = {"own": lambda *configuration: configuration[0].sum()}
    named = [options | {"observables": name} for name in re.findall(r"'(\w+)'", advice)]
    return [(method, model, each) for each in named or [options]]


@pytest.mark.parametrize("name", ["lattice", "control", "continuum", "ring", "open"])
def test_advice_on_observables_and_lags_ends_in_a_call_that_works(name, refusal_of):
    def follow(method, model, options, said):
        message = refusal_of(method, model, **options)
        assert message not in said, f"the advice leads in a circle: {said}"
        if message is None:
            return
        for call in next_calls(message, method, model, options):
            follow(*call, [*said, message])

    settings = [("simulate", {}), ("simulate", {"lags": [1]}), ("relax", {"times": [1], "start": "block"})]
    if name == "open":
        settings[-1][1].pop("start")
    for method, options in settings:
        for observables in (None, "unknown", *OPTIONAL_OBSERVABLES):
            follow(method, MODELS[name], options | {"observables": observables}, [])
