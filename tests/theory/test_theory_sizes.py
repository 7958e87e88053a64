"""The theory at every small size and under every control, against answers that share no method with it."""

import itertools
import math
from functools import cache

import numpy as np
import pytest
import xarray as xr
from helpers import BruteForce
from scipy import special
from test_spectra import by_momentum, tilted

import jaxladder as jl
from jaxladder.models import DRIVES, EXCLUSIONS

USUAL_RATES = {"alpha": 0.9, "beta": 0.5, "gamma": 0.2}
STIFF_RATES = [
    dict(zip(USUAL_RATES, rates, strict=True))
    for rates in itertools.product([1, 1e-6], repeat=3)
    if len(set(rates)) > 1
]


def slow(*values):
    return pytest.param(*values, marks=pytest.mark.slow)


def particle_numbers(length, exclusion):
    most = {"full": length - 2 + length % 2, "in_lane": length - 1, "on_site": 2 * length - 1}[exclusion]
    return range(1, most + 1)


def stationary_by_elimination(generator):
    """The algorithm of Grassmann, Taksar and Heyman, which never subtracts and so suits any rates."""
    # The small extra rate joins components that are rotations of each other, with equal weights.
    rates = generator + 1e-40
    p = np.ones(len(generator))
    for state in range(len(p) - 1, 0, -1):
        rates[:state, state] /= rates[state, :state].sum()
        rates[:state, :state] += np.outer(rates[:state, state], rates[state, :state])
    for state in range(1, len(p)):
        p[state] = p[:state] @ rates[:state, state]
    return p / p.sum()


def counted(length, exclusion):
    """Yield each N, the number of rings that can move, and the share with (m at 0, n at r) by (m, n, r)."""
    # The number of rings with N particles is digit N of one long integer.
    base = 4**length
    values = range(3 if exclusion == "full" else 4)

    def fit(a, b):
        return exclusion == "on_site" or not a & b

    def stuck(a, b, c):
        """Under full exclusion: no particle can enter column b, or change lane in it."""
        return a == c != 0 if b == 0 else bool(a or c)

    def count(states, follows):
        step = np.array([[follows(s, t) * base ** t[0].bit_count() for t in states] for s in states], object)
        power = cache(lambda n: power(n - 1) @ step if n else np.eye(len(states), dtype=object))
        lanes = np.array([[state[0] >> lane & 1 for state in states] for lane in (0, 1)], object)
        pairs = [lanes @ (power(r) * power(length - r).T) @ lanes.T for r in range(length // 2 + 1)]
        return np.append(np.trace(power(length)[None], axis1=1, axis2=2), np.moveaxis(pairs, 0, -1))

    totals = count([(a,) for a in values], lambda s, t: fit(*s, *t))
    if exclusion == "full":
        twos = [two for two in itertools.product(values, repeat=2) if fit(*two)]
        totals -= count(twos, lambda s, t: s[1] == t[0] and stuck(*s, t[1]))
    for particles in particle_numbers(length, exclusion):
        digits = totals // base**particles % base
        yield particles, digits[0], (digits[1:] / digits[0]).astype(float).reshape(2, 2, -1)


@pytest.mark.parametrize("exclusion", EXCLUSIONS)
@pytest.mark.parametrize("lengths", [range(3, 14), slow([*range(14, 33), 60])], ids=["short", "long"])
def test_equilibrium_matches_counting_in_integers(lengths, exclusion):
    for length in lengths:
        numbers, counts, pairs = zip(*counted(length, exclusion), strict=True)
        found = jl.equilibrium(jl.Lattice(length=length, particles=list(numbers), exclusion=exclusion))
        pairs = np.array(pairs)
        numbers = np.array(numbers)
        r = np.arange(length)
        g = pairs[:, [0, 1, 0, 1], [0, 1, 1, 0], 1:] * (2 * length / numbers[:, None, None]) ** 2
        # No absolute tolerance: what cannot occur must be exactly 0.
        np.testing.assert_allclose(found.g, g, rtol=1e-11)
        waves = np.cos(np.outer(r, found.q))
        power = pairs.sum(axis=(1, 2))[:, np.minimum(r, length - r)] @ waves * length / numbers[:, None]
        np.testing.assert_allclose(found.S, power, rtol=0, atol=1e-11)
        np.testing.assert_allclose(2 * length * found.entropy, list(map(math.log, counts)), rtol=1e-12)


@pytest.mark.parametrize("length", [2500, 2501, slow(10**6)])
def test_long_rings_match_closed_forms_at_all_distances(length):
    def solved(particles, exclusion):
        model = jl.Lattice(length=length, particles=particles, exclusion=exclusion)
        return jl.equilibrium(model, r_max=length // 2)

    sites = 2 * length
    r = np.arange(1, length // 2 + 1)
    for particles in (1, 2, length, sites - 1):
        found = solved(particles, "on_site")
        np.testing.assert_allclose(found.g, (1 - 1 / particles) * sites / (sites - 1), rtol=1e-9)
        np.testing.assert_allclose(found.S, (sites - particles) / (sites - 1), rtol=0, atol=1e-8)
        log_count = -math.log(sites + 1) - special.betaln(particles + 1, sites - particles + 1)
        assert sites * found.entropy.item() == pytest.approx(log_count, rel=1e-8)

    # At the greatest N an odd ring has one hole and an even ring two, and lanes alternate from particle to particle.
    holes = 2 - length % 2
    between = np.arange(holes + 1)[:, None]
    ways = special.comb(r - 1, between) * special.comb(length - r - 1, holes - between)
    rings = math.comb(length, holes)
    if holes == 2:
        # If lanes alternate from site to site, only a particle between the holes can move.
        ways[0] += length - 4 + (r == 2)
        rings += length
    found = solved(length - holes, "full")
    for pair, parity in (("uu", 0), ("du", 1)):
        chance = (ways * ((r - between) % 2 == parity)).sum(axis=0) / (2 * rings)
        np.testing.assert_allclose(found.g.sel(pair=pair), chance / found.density.item() ** 2, rtol=1e-8)


@pytest.mark.parametrize("lengths", [[2, 2.5, 3.3], slow([2.001, 2.999, 3, 3.5, 4, 4.5, 5])], ids=str)
def test_rods_match_a_sum_over_all_orders_of_lanes(lengths):
    for length in lengths:
        edges = np.linspace(0, length / 2, 8)
        for particles in range(1, 2 * math.ceil(length) - 1):
            lanes = np.array(list(itertools.product((0, 1), repeat=particles)))
            contact = np.where(lanes == np.roll(lanes, -1, axis=1), 1, 0.5).cumsum(axis=1)
            fits = contact[:, -1] < length
            lanes = lanes[fits]
            contact = contact[fits]
            slack = length - contact[:, -1:]
            weights = slack[:, 0] ** (particles - 1)
            within = np.zeros((2, edges.size))
            for k in range(1, particles):
                share = np.clip((edges - contact[:, k - 1, None]) / slack, 0, 1)
                same = lanes[:, 0] == lanes[:, k]
                within += np.array([same, ~same]) * weights @ special.betainc(k, particles - k, share)
            g = np.diff(within) / weights.sum() / edges[1] * 2 * length / particles
            model = jl.Continuum(length=length, particles=particles)
            found = jl.equilibrium(model, r_max=length / 2, bin_width=edges[1])
            np.testing.assert_allclose(found.g, g[[0, 0, 1, 1]], rtol=1e-9, atol=1e-11)


def assert_exact_matches_brute_force(**arguments):
    truth = BruteForce(**arguments)
    length = arguments["length"]
    tilts = [-5 * length, 0, 1, 5 * length]
    found = jl.exact(jl.Lattice(**arguments), details=True, spectrum=True, tilt=tilts)

    def check(name, expected, rtol=1e-8, atol=1e-8):
        np.testing.assert_allclose(found[name], expected, rtol, atol, err_msg=f"{name} at {arguments}")

    p = stationary_by_elimination(truth.generator)
    for name, value in truth.observables(p).items():
        check(name, value)
    check("entropy", special.entr(p).sum() / (2 * length))
    check(
        "probability",
        [truth.counts([each]) @ p for each in found.occupancy.values.astype(int)] * found.rotations.values,
    )
    in_d = truth.occupancy[:, 1].sum(axis=1)
    check("mean_probability", [p[in_d == n].mean() if n in in_d else np.nan for n in found.n_d.values])

    spectra = [np.sort(-np.linalg.eigvals(by_momentum(truth, k)).real) for k in range(length // 2 + 1)]
    decay = [each[0] for each in spectra[1:]]
    # Where two eigenvalues nearly meet, rounding moves them by more than its own size.
    check("decay_rate", decay, 1e-5, 1e-13)
    check("spectral_gap", min([*spectra[0][1:2], *decay]), 1e-5, 1e-13)
    check("cgf", [np.linalg.eigvals(tilted(truth, s)).real.max() for s in tilts], atol=1e-10)

    first, second = np.zeros((2, len(p), len(p)))
    for move in truth.moves:
        first[move.before, move.after] += move.rate * move.step / length
        second[move.before, move.after] += move.rate * (move.step / length) ** 2
    drift = first.sum(axis=1)
    response = np.linalg.lstsq(p - truth.generator, drift - p @ drift, rcond=1e-14)[0]
    check("Q_variance_rate", p @ (second.sum(axis=1) + 2 * first @ (response - p @ response)), 1e-6, 0)


@pytest.mark.parametrize("exclusion", EXCLUSIONS)
@pytest.mark.parametrize("length", [3, slow(4), slow(5), slow(6), slow(7), slow(8)])
def test_exact_matches_brute_force(length, exclusion):
    for particles, count, _ in counted(length, exclusion):
        for drive in DRIVES if count <= 170 else ():
            size = {"length": length, "particles": particles}
            assert_exact_matches_brute_force(**size, drive=drive, exclusion=exclusion, **USUAL_RATES)


@pytest.mark.parametrize(
    ("length", "exclusion"),
    [(4, "full"), slow(4, "in_lane"), slow(4, "on_site"), slow(5, "full"), slow(6, "full")],
)
def test_exact_matches_brute_force_at_rates_far_apart(length, exclusion):
    for particles, count, _ in counted(length, exclusion):
        for drive, rates in itertools.product(DRIVES if count <= 60 else (), STIFF_RATES):
            # The other drives have one rate of hops.
            if drive == "half" or rates["alpha"] == rates["gamma"]:
                size = {"length": length, "particles": particles}
                assert_exact_matches_brute_force(**size, drive=drive, exclusion=exclusion, **rates)


@pytest.mark.parametrize("exclusion", EXCLUSIONS)
@pytest.mark.parametrize("lengths", [[4], slow(range(5, 9))], ids=["short", "long"])
def test_exact_finds_the_uniform_measure_under_every_control(lengths, exclusion):
    for length in lengths:
        numbers = particle_numbers(length, exclusion)
        drives = DRIVES[exclusion == "full" :]
        model = jl.Lattice(length=length, particles=numbers, drive=list(drives), exclusion=exclusion)
        found = jl.exact(model)
        uniform = jl.equilibrium(model)
        for name in ("R", "g", "S", "entropy"):
            xr.testing.assert_allclose(found[name], uniform[name], rtol=0, atol=1e-10)


@pytest.mark.parametrize("length", [5, 6, *map(slow, range(7, 10))])
def test_the_pinned_pair_matches_the_general_rules(length):
    for rates in [USUAL_RATES, *STIFF_RATES]:
        brute = BruteForce(length, 3, **rates)
        pair = {(1, 0), (0, 1)}
        # Site (d, 2), ahead of the pair, can be left but not entered.
        kept = [
            index for index, sites in enumerate(brute.states) if pair < set(sites) and (1, 2) not in sites
        ]
        p = stationary_by_elimination(brute.generator[np.ix_(kept, kept)])
        behind = np.tensordot(p, brute.occupancy[kept], 1)[:, :1:-1]
        found = jl.pinned_pair(jl.Lattice(length=length, particles=3, **rates))
        np.testing.assert_allclose(found.profile[:, : length - 2], behind, rtol=1e-7, atol=1e-12)
        assert found.p1.item() == pytest.approx(behind[0].sum(), rel=1e-8)
