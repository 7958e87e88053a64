"""Rates as expressions: how they are read, and that every method works with their values."""

import json
import math

import jax
import numpy as np
import pytest
import xarray as xr
from brute_gas import random_gas
from helpers import assert_agrees, simulate, simulate_unchecked

import jaxladder as jl
from jaxladder import LatticeGas, Move
from jaxladder.cli.main import main
from jaxladder.models import expressions, points_of
from jaxladder.results.model import model_of
from jaxladder.theory.scope import eager_x64

KLS_FILE = """
length = 10
particles = 5
moves = [
    { before = "0100", after = "0010", rate = "2/2" },
    { before = "1101", after = "1011", rate = "2 - 1" },
    { before = "0101", after = "0011", rate = "2 / (1 + exp(-4*J))" },
    { before = "1100", after = "1010", rate = "(2) / (1 + exp(4*J))" },
]
[rates]
J = -0.25
"""


def kls(coupling, **size):
    moves = [
        Move("0100", "0010", 1),
        Move("1101", "1011", 1),
        Move("0101", "0011", "2 / (1 + exp(-4*J))"),
        Move("1100", "1010", "2 / (1 + exp(4*J))"),
    ]
    return LatticeGas(moves=moves, rates={"J": coupling}, **size or {"length": 10, "particles": 5})


def hopping(rate, **rates):
    return LatticeGas(length=6, particles=2, moves=[Move("10", "01", rate), Move("01", "10", 1)], rates=rates)


def ising_current(coupling, length=10, particles=5):
    """The stationary state of `kls` is Ising's, with the weight exp(4 J) for each pair of neighbours."""
    n = np.array(list(np.ndindex((2,) * length)))
    n = n[n.sum(axis=1) == particles]
    weights = np.exp(4 * coupling * (n * np.roll(n, 1, axis=1)).sum(axis=1))
    rates = n[:, 1] * (1 - n[:, 2]) * 2 / (1 + np.exp(4 * coupling * (n[:, 0] - n[:, 3])))
    return weights @ rates / weights.sum()


# Reading.


@pytest.mark.parametrize(
    ("text", "expected"),
    [
        ("1 + 2*x", 7),
        ("10 - x - 2", 5),
        ("12 / x / 2", 2),
        ("2**x**2", 512),
        ("-x**2", -9),
        ("2**-x * 4", 0.5),
        ("(-x)**2", 9),
        ("- -x - -1 + +1", 5),
        ("1.e1 + .5E-1 + 2e+1", 30.05),
        ("log(exp(x)) * sqrt(16)", 12),
        ("min(5, x, 4) + max(1, 2, x, -7)", 6),
        ("lambda * exp(0) + exp", 9),
        (" x\t*\n2 ", 6),
        ("min(1, exp(1000*x))", 1),
        ("1 - 0.9 - 0.1", 0),
        ("1 - 0.7 - 0.3", 0),
        ("1 - 0.999999999", 1 - 0.999999999),
        ("+".join("x" * 500), 1500),
        ("(" * 32 + "x" + ")" * 32, 3),
    ],
    ids=lambda value: str(value)[:20],
)
def test_values(text, expected):
    assert expressions.value_of(text, {"x": 3, "lambda": 2, "exp": 7}) == pytest.approx(expected, abs=0)


def random_formula(rng, values, depth):
    """Return a random expression with its value, which is positive."""
    if not depth:
        name = rng.choice([*values, "0.5", "2"])
        return name, values.get(name) or float(name)
    (left, a), (right, b) = (random_formula(rng, values, rng.integers(depth)) for _ in range(2))
    formulas = [
        (f"({left} + {right})", a + b),
        (f"({left} * {right})", a * b),
        (f"({left} / {right})", a / b),
        (f"sqrt(1 + ({left} - {right})**2)", math.hypot(1, a - b)),
        (f"exp(-min({left}, {right}, 3))", math.exp(-min(a, b, 3))),
        (f"log(1 + max({left}, {right}))", math.log1p(max(a, b))),
    ]
    return formulas[rng.integers(len(formulas))]


def test_random_formulas_have_their_values_in_numpy_and_in_jax():
    rng = np.random.default_rng(0)
    for _ in range(100):
        values = {"a": rng.uniform(0.1, 2), "b_2": rng.uniform(0.1, 2)}
        text, expected = random_formula(rng, values, depth=4)
        assert expressions.value_of(text, values) == pytest.approx(expected)
        assert expressions.value_of(text, values, jax.numpy) == pytest.approx(expected, rel=1e-4)


@pytest.mark.parametrize(
    ("text", "place", "reason"),
    [
        ("", "<here>", "needs a number"),
        ("2 p", "2 <here>p", "needs one of"),
        ("4p", "4<here>p", "needs one of"),
        ("p +", "p +<here>", "needs a number"),
        ("p^2", "p<here>^2", "write a power with"),
        ("p // 2", "p /<here>/ 2", "needs a number"),
        ("(p", "(p<here>", "needs )"),
        ("p)", "p<here>)", "never opened"),
        ("sin(p)", "<here>sin(p)", "the functions are"),
        ("p(1 - p)", "<here>p(1 - p)", "a product needs"),
        ("exp(p, 2)", "exp(p<here>, 2)", "one argument"),
        ("min(p)", "min(p<here>)", "two arguments"),
        ("p.real", "p<here>.real", "needs one of"),
        ("p[0]", "p<here>[0]", "needs one of"),
        ("0,5*p", "0<here>,5*p", "with a point"),
        ("p if p else 1", "p <here>if p", "needs one of"),
        ("__import__('os')", "<here>__import__", "needs a number"),
        ("1 \N{MINUS SIGN} p", "1 <here>", "not plain ASCII"),
        ("1e999 * p", "<here>1e999", "too large"),
        ("(" * 33 + "p" + ")" * 33, "(<here>p", "nested"),
        ("-" * 900 + "p", "-<here>-", "nested"),
        ("p**" * 300 + "p", "**<here>p", "nested"),
    ],
    ids=lambda value: str(value)[:12],
)
def test_a_refusal_shows_the_move_and_the_place(text, place, reason):
    with pytest.raises(ValueError, match=r"moves\[0\].*cannot be read at character") as caught:
        hopping(text, p=1)
    assert place in str(caught.value)
    assert reason in str(caught.value)


def test_any_text_is_read_or_refused():
    rng = np.random.default_rng(0)
    pieces = ["p", "2", ".", "e", "+", "-", "*", "**", "/", "(", ")", ",", " ", "min(", "log(", "'", "\0"]
    read = 0
    for _ in range(5000):
        text = "".join(rng.choice(pieces, rng.integers(1, 7)))
        try:
            names = expressions.names_in(text)
        except ValueError:
            continue
        assert isinstance(expressions.value_of(text, dict.fromkeys(names, -1.5)), float)
        read += 1
    assert 100 < read < 2500


@pytest.mark.parametrize(
    ("rate", "rates", "message"),
    [
        ("1 - p", {"p": [0.5, 2]}, r"moves\[0\].*its rate is -1 with p=2"),
        ("log(p)", {"p": -1}, "its rate is nan with p=-1"),
        ("p**0.5", {"p": -1}, "its rate is nan"),
        ("1/p", {"p": 0}, "its rate is inf with p=0"),
        ("9**9**9**9", {}, "its rate is inf;"),
        ("exp(-p)", {"p": 100}, "must be 0, or from 1e-30"),
        ("p * k", {"p": 1}, "the rate 'k' is unknown"),
        ("2 * p", {"p": 1, "k": 1}, "'k'.*no move has this rate"),
        ("2 * j", {"j": 1}, "a name that results use"),
        ("exp(p)", {"p": math.nan}, "p=nan: use a number"),
        ("p", {"p": -1}, "p=-1: use a finite number of at least 0"),
        ("p+" * 10**6 + "p", {"p": 1}, "^.{,150}use at most 1,000$"),
    ],
    ids=lambda value: str(value)[:12],
)
def test_what_gives_no_rate_is_refused(rate, rates, message):
    with pytest.raises(ValueError, match=message):
        hopping(rate, **rates)


def test_replace_keeps_the_names_that_the_new_moves_use():
    model = hopping("a * exp(b)", a=2, b=-1).replace(moves=[Move("10", "01", "1 - b")])
    assert model.rates == {"b": -1}
    assert points_of(model)[0].move_rates == (2,)


# The methods.


@pytest.mark.parametrize("seed", range(6))
@pytest.mark.filterwarnings("ignore:the model .*jam")
def test_random_gases_agree_with_brute_force(seed):
    arguments, brute = random_gas(seed)
    # Each rate is written as a formula that has its value.
    moves = [move | {"rate": f"min(9, {move['rate']} * exp(E + 0.3))"} for move in arguments["moves"]]
    model = LatticeGas(**arguments | {"moves": moves, "rates": arguments["rates"] | {"E": -0.3}})
    result = jl.exact(model, start=brute.occupancy[0], times=[0.7])
    expected = brute.means(brute.after(0, 0.7))
    np.testing.assert_allclose(result.profile_t.sel(t=0.7), expected["profile"], atol=1e-8)
    np.testing.assert_allclose(result.j_t.sel(t=0.7), expected["j"], atol=1e-8)


def test_a_sweep_of_the_coupling_has_the_current_of_the_ising_measure(tmp_path):
    couplings = [-0.5, 0, 0.5]
    expected = [ising_current(coupling) for coupling in couplings]
    np.testing.assert_allclose(jl.exact(kls(couplings)).j, expected, rtol=1e-9)
    run = simulate(kls(couplings), ladders=2048, time=4000, out=tmp_path / "run.nc")
    for coupling, current in zip(couplings, expected, strict=True):
        assert_agrees(run, "j", current, error_below=0.005 * current, J=coupling)
    assert model_of(jl.load(tmp_path / "run.nc")) == kls(couplings)
    assert list(jl.table(run).reset_index()["J"]) == couplings

    longer = simulate(kls(couplings), ladders=2048, time=8000, out=tmp_path / "run.nc")
    merged = jl.merge([longer, simulate(kls(couplings), ladders=2048, time=4000, seed=1)])
    assert_agrees(merged, "j", expected[0], error_below=run.j_err[0].item(), J=-0.5)


def test_an_expression_gives_the_bits_of_its_value():
    options = {"ladders": 64, "time": 20, "final": True}
    run = simulate_unchecked(hopping("2**k", k=-2), **options)
    xr.testing.assert_equal(run.drop_vars("k"), simulate_unchecked(hopping(0.25), **options))


def test_a_stepper_works_out_plain_and_traced_values():
    init, step = jl.stepper(hopping("1 - k", k=0.5), ladders=64)
    named_init, named_step = jl.stepper(hopping("p", p=0.5), ladders=64)
    expected = named_step(named_init(0), 3.0, rates={"p": 3}).occupancy
    traced_step = jax.jit(lambda k: step(init(0), 3.0, rates={"k": k}))
    np.testing.assert_array_equal(step(init(0), 3.0, rates={"k": -2}).occupancy, expected)
    np.testing.assert_array_equal(traced_step(-2.0).occupancy, expected)
    assert (step(init(0), 3.0).occupancy != expected).any()

    assert not traced_step(1 + 1e-6).failed
    assert not step(init(0), 3.0, rates={"k": 1 + 1e-9}).failed
    assert traced_step(2.0).failed
    with pytest.raises(ValueError, match=r"1 - k=-1\.0: use a finite number"):
        step(init(0), 3.0, rates={"k": 2})


def infinite_ising_current(coupling):
    """Return j of `kls` on the infinite ring at half filling, where the sites form a Markov chain."""
    differs = 1 / (1 + np.exp(2 * coupling))
    stays = 1 - differs
    changing_bonds = differs**2 * 2 / (1 + np.exp(-4 * coupling)) + stays**2 * 2 / (1 + np.exp(4 * coupling))
    return differs / 2 * (2 * differs * stays + changing_bonds)


def test_the_gradient_passes_through_expressions():
    with eager_x64():
        stationary = jl.differentiable(kls(0.1, density=0.5), columns=4)
        for coupling in (-0.3, 0.2):
            current, slope = jax.value_and_grad(lambda value: stationary(J=value)["j"])(coupling)
            difference = infinite_ising_current(coupling + 1e-5) - infinite_ising_current(coupling - 1e-5)
            assert current == pytest.approx(infinite_ising_current(coupling), rel=1e-7)
            assert slope == pytest.approx(difference / 2e-5, rel=1e-5)


@pytest.mark.parametrize(("bounds", "best"), [((-3, 2), -0.4), ((-0.1, 0.5), -0.1), ((0.2, 3), 0.2)])
def test_optimise_searches_among_negative_values_too(bounds, best):
    moves = [Move("10", "01", "sqrt(zero) + exp(-(E - top)**2)")]
    model = LatticeGas(density=0.5, moves=moves, rates={"E": 1, "top": -0.4, "zero": 0})
    result = jl.optimise(model, bounds={"E": bounds}, columns=2)
    assert result.converged
    assert result.E.item() == pytest.approx(best, abs=1e-5)
    assert result.j.item() == pytest.approx(np.exp(-((best + 0.4) ** 2)) / 4)


def test_optimise_stays_where_the_rates_are_positive():
    moves = [Move("10", "01", "p"), Move("0", "1", "1 - p"), Move("1", "0", 1)]
    model = LatticeGas(moves=moves, rates={"p": 0.1})
    # The density is (1 - p) / (2 - p), so j = p (1 - p) / (2 - p)^2.
    result = jl.optimise(model, bounds={"p": (0.01, 5)}, columns=2)
    assert result.p.item() == pytest.approx(2 / 3, rel=1e-4)
    with pytest.raises(ValueError, match="must be positive"):
        jl.optimise(model, bounds={"p": (2, 5)}, columns=2)


@pytest.mark.parametrize(
    ("flags", "couplings"),
    [
        ("", [-0.25]),
        ("--J -0.5 0.5", [-0.5, 0.5]),
        ("--J -1/2 -1e-1", [-0.5, -0.1]),
        ("--J -0.5:0.5:3", [-0.5, 0, 0.5]),
        ("--rate J=-0.5 -0.1", [-0.5, -0.1]),
    ],
)
def test_a_model_file_and_its_flags(flags, couplings, tmp_path):
    (tmp_path / "kls.toml").write_text(KLS_FILE)
    assert not main(["exact", str(tmp_path / "kls.toml"), *flags.split(), "--out", str(tmp_path / "kls.nc")])
    result = jl.load(tmp_path / "kls.nc")
    np.testing.assert_allclose(np.ravel(result.j), list(map(ising_current, couplings)), rtol=1e-9)
    assert json.loads(result.attrs["table"])["moves"][2]["rate"] == "2 / (1 + exp(-4*J))"


def test_a_fault_in_a_file_is_given_with_its_line(tmp_path):
    text = 'length = 6\nparticles = 2\n[[moves]]\nbefore = "10"\nafter = "01"\nrate = "2 * (1 + J"\n'
    (tmp_path / "gas.toml").write_text(text)
    with pytest.raises(ValueError, match=r"gas\.toml, line 3: moves\[0\].*J<here>"):
        LatticeGas.from_file(tmp_path / "gas.toml")


@pytest.mark.parametrize("text", ["min(1, 0,25*p)", "max(p,1,000)", "1 - 0,25*p", "exp(0,5*p)"])
def test_a_decimal_comma_is_not_taken_to_part_arguments(text):
    with pytest.raises(ValueError, match=r"\d<here>,\d.*write a decimal with a point"):
        expressions.value_of(text, {"p": 2})


@pytest.mark.parametrize("text", ["max(0,5*p)", "max(0, 5*p, 1)", "max(0,5.0*p,1)", "max(1.5,10,p)"])
def test_a_comma_that_can_be_no_decimal_mark_needs_no_space(text):
    assert expressions.value_of(text, {"p": 2}) == 10


@pytest.mark.parametrize("rate", ["1 - p", "2*p", "exp(p)"])
def test_a_model_file_asks_for_quotes_round_an_expression(rate, tmp_path):
    path = tmp_path / "gas.toml"
    path.write_text(KLS_FILE.replace('"2 - 1"', rate))
    with pytest.raises(ValueError, match="put an expression in quotes"):
        LatticeGas.from_file(path)
