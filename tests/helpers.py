"""What the tests share: short ways to call the package, statistical assertions, and independent answers.

The independent answers, from `allowed` on, use none of the package's move code.
"""

import itertools
import json
import math
import sys
import time
import warnings
from dataclasses import replace
from pathlib import Path
from typing import NamedTuple
from unittest import mock

import numpy as np
import pytest
import xarray as xr
from scipy import sparse, stats
from scipy.sparse.linalg import expm_multiply

import jaxladder as jl
from jaxladder.analysis import control
from jaxladder.analysis.errors import weighted_mean
from jaxladder.analysis.tails.window import WindowFit
from jaxladder.engine.executors import selection
from jaxladder.models import points_of
from jaxladder.run.executing import dispatcher
from jaxladder.run.executing.ensemble import Ensemble
from jaxladder.run.hosts import Hosts
from jaxladder.run.planning.layout import FINE_PER_STORED_BLOCK
from jaxladder.run.planning.options import checked_options
from jaxladder.run.planning.phases import Phase
from jaxladder.run.planning.plan import plan
from jaxladder.support.placement import Placement

REFERENCE = json.loads(Path(__file__).with_name("reference.json").read_text())
FILES = Path(__file__).with_name("files")
PAIRS = ("uu", "dd", "ud", "du")
FALSE_ALARM = 1e-4
"""The chance that a correct program fails one statistical assertion."""


without_sensitivity = mock.patch.object(WindowFit, "sensitivity", lambda fit: np.zeros(len(fit.resampled)))
"""A decorator for tests with many fits. The narrower windows take two thirds of the time, and change nothing else."""


without_balance = mock.patch.object(control, "multiples", mock.Mock(return_value=0))
"""A decorator for tests in which the lane densities must be the plain means of the snapshots."""


def quick_only(places, cases):
    """Return the cases for `parametrize`, all marked slow but those at these places. Each costs a compilation."""
    marked = []
    for place, case in enumerate(cases):
        values = case if isinstance(case, tuple) else (case,)
        marked.append(pytest.param(*values, marks=[] if place in places else pytest.mark.slow))
    return marked


def parameters(case):
    """Return the model's arguments from a case of `REFERENCE`."""
    return {name: case[name] for name in ("length", "particles", "alpha", "beta", "gamma") if name in case}


def simulate(model, **options):
    return jl.simulate(model, progress=False, **options)


def simulate_unchecked(model, **options):
    """Simulate without warnings, and by default without burn-in, for tests that need no stationary state."""
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", jl.LadderWarning)
        return simulate(model, **{"burn_in": 0, **options})


def with_warnings(method, *arguments, **options):
    """Return the call's result, and the text of each of its warnings."""
    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always", jl.LadderWarning)
        result = method(*arguments, **options)
    return result, [str(warning.message) for warning in caught]


def as_process(line):
    """Return the command that runs `jaxladder` with these arguments in a process of its own."""
    # A shell without job control starts its children with SIGINT ignored.
    start = (
        "import signal, runpy; signal.signal(signal.SIGINT, signal.default_int_handler);"
        "signal.signal(signal.SIGHUP, signal.SIG_DFL);"
        "runpy.run_module('jaxladder', run_name='__main__')"
    )
    return [sys.executable, "-c", start, *line.split()]


def wait_for(condition, *processes):
    """Wait until `condition()` is true. Fail if one of the processes ends first, or after two minutes."""
    deadline = time.monotonic() + 120
    while not condition():
        assert time.monotonic() < deadline
        assert all(process.poll() is None for process in processes)
        time.sleep(0.02)


def error_from_blocks(run, name, selection):
    """Return a variable's standard error, computed anew from its block means, and assert that the run reports the same.

    The reported error can thus fail a test, but never help it to pass.
    """
    blocks = run[f"{name}_blocks"].sel(selection)
    weight = run.get("block_weight", xr.ones_like(run[f"{name}_blocks"]) / run.sizes["block"])
    weight = weight.sel({dim: label for dim, label in selection.items() if dim in weight.dims})
    residuals = (weight * (blocks - (weight * blocks).sum("block"))).where(weight > 0, 0)
    variance = (residuals**2).sum("block", skipna=False)
    factor = 1.001  # By so much the two errors may differ.
    if run.attrs.get("errors_from", "packs") != "packs":
        # Neighbours in time may be correlated, and the run's own error comes from finer blocks than it stores.
        covariance = (residuals * residuals.shift(block=1)).sum("block").clip(min=0)
        variance = variance + 2 * covariance
        factor = 3
    reported = run[f"{name}_err"].sel(selection)
    error = np.sqrt(variance / (1 - (weight**2).sum("block"))).transpose(*reported.dims).values
    # Where few blocks saw anything happen, the reported error also allows for events that none saw.
    is_quiet = ((blocks != blocks.median("block")).sum("block") < 8).transpose(*reported.dims).values
    is_too_large = (reported.values > factor * error + 1e-9) & ~is_quiet
    matches = ~is_too_large & (error <= factor * reported.values + 1e-9)
    assert matches.all(), f"{name}: the error {reported.values} is not the blocks' {error}"
    return error


def assert_agrees(run, name, expected, expected_err=0.0, *, error_below=None, **selection):
    """Assert that a variable agrees with `expected`, which may be another run, within its errors.

    The limit is that of Student's t for the run's number of blocks, shared among all values.

    A noisy run agrees with anything. So errors must stay below `error_below`, which by default is 3% of the
    greatest expected value, or 0.001 if that is more.
    """
    if isinstance(expected, xr.Dataset):
        expected_err = error_from_blocks(expected, name, selection)
        expected = expected[name].sel(selection)
    expected = np.asarray(expected)
    combined = np.hypot(np.hypot(error_from_blocks(run, name, selection), expected_err), 1e-9)
    limit = error_below or max(0.03 * abs(expected).max(), 0.001)
    assert combined.max() < limit, f"{name}: {combined.max():.2g} / {limit:.2g} is too large for a sharp test"
    freedom = min(run.sizes["block"], 16 if np.any(expected_err) else np.inf) - 1
    deviation = abs(run[name].sel(selection).values - expected) / combined
    threshold = stats.t.isf(FALSE_ALARM / 2 / deviation.size, freedom)
    assert deviation.max() < threshold, f"{name} {selection}: off by {deviation} errors"


def blocks_behind_errors(run):
    """Return the number of blocks that a run's errors come from. It stores fewer if those are time blocks."""
    return run.sizes["block"] * (1 if run.errors_from == "packs" else FINE_PER_STORED_BLOCK)


def honest_sample(blocks=16):
    """Return how many deviations `assert_honest` needs to catch errors that are 20% off, 19 times in 20."""
    return math.ceil(540 * (blocks + 2) / (blocks - 1))


def assert_honest(deviations, blocks=16):
    """Assert that errors are neither too small nor too large.

    `deviations` are independent distances from the truth, in units of errors that each come from so many `blocks`.
    """
    deviations = np.ravel(deviations)
    needed = honest_sample(blocks)
    assert deviations.size >= needed, f"{deviations.size} deviations are too few; use {needed}"
    # As normal scores, their sum of squares follows chi squared exactly.
    squares = stats.norm.isf(stats.t.sf(abs(deviations), blocks - 1)) ** 2
    low, high = stats.chi2.interval(1 - FALSE_ALARM, squares.size)
    assert low < squares.sum() < high, f"the scatter is {squares.mean() ** 0.5:.3f} of what the errors claim"


def assert_frequencies(counts, probabilities):
    """Assert that the counts follow these probabilities, by a chi-squared test."""
    expected = np.asarray(probabilities) * np.sum(counts)
    assert expected.min() > 5
    assert stats.chisquare(counts, expected).pvalue > FALSE_ALARM


def made_up(curve, noise, *, repeats=1, length=400, r_max=200, width=None, blocks=16, memory=0.0, seed=0):
    """Return made-up runs whose h is `curve` plus an offset, with white noise and slow waves, and that offset.

    The offset is what a fixed N = length / 4 imposes. They are of the continuum if a bin `width` is given.
    With `memory`, the blocks are one pack's time blocks, each correlated by that much with the one before.
    """
    rng = np.random.default_rng(seed)
    step = width or 1
    r = (np.arange(length // 2 / step) + (0.5 if width else 1)) * step
    clean = curve(r[:, None] + np.linspace(-0.45, 0.45, 10)[None] * (width or 0)).mean(axis=1)
    k = np.arange(1, len(r) + 1)
    waves = rng.normal(size=(repeats, blocks, len(k)))
    for block in range(1, blocks):
        waves[:, block] = memory * waves[:, block - 1] + np.sqrt(1 - memory**2) * waves[:, block]
    scatter = (waves * np.sqrt(k**-1.5 + 1 / len(k))) @ np.cos(2 * np.pi / length * np.outer(k, r))
    # On the lattice, r = L / 2 stands once in the sum over the ring, and all others twice.
    shares = np.append(np.full(len(r) - 1, 2), 2 if width else 1) * step
    h = clean + noise * np.sqrt(blocks) * scatter
    sum_over_ring = -4 if width else -3  # That is -L / N, without the lattice's h(0) = -1.
    h += (sum_over_ring - h @ shares)[..., None] / shares.sum()
    offset = (sum_over_ring - clean @ shares) / shares.sum()
    variables = {
        "R": ("repeat", np.full(repeats, 0.5)),
        "h_blocks": (("repeat", "block", "r"), h),
        "block_weight": ("block", np.full(blocks, 1 / blocks)),
        "measured_time": blocks,
        "relaxation_time": -1 / np.log(memory or 1e-9),
    }
    coords = {"r": r, "length": length, "particles": length // 4, "exclusion": "full"}
    attrs = {
        "model": "continuum" if width else "lattice",
        "method": "simulate",
        "bin_width": step,
        "packs": 1,
    }
    attrs["errors_from"] = "time blocks" if memory else "packs"
    return xr.Dataset(variables, coords, attrs).sel(r=slice(r_max)), offset


class PretendGpu(Placement):
    """A placement that runs on the CPU what would be planned and traced for a GPU."""

    on_cpu = False


def make_planners(model, *, placement=None, **options):
    """Return the planner of each point, for a model whose points form one group."""
    placement = placement or Placement.local()
    options = checked_options(
        model, placement.on_cpu, **{"r_max": 0, "schedule": "serial", "time": 1000, **options}
    )
    (planners,) = plan(points_of(model), options, placement)
    return planners


def make_ensemble(model, *, batch=None, **options):
    """Return the ladders of such a model at their starts. `batch` overrides the packs per device and call."""
    planners = make_planners(model, **options)
    spec = replace(planners[0].spec, per_device=batch or planners[0].spec.per_device)
    return Ensemble([replace(planner, spec=spec) for planner in planners], Hosts())


def compiled_program(spec, kernels_on=True):
    """Return the program that a run would use, with its generated executor or without."""
    with selection.switched(kernels_on):
        executor = selection.executor_for(spec.rule, spec.schedule, spec.placement, bool(spec.lags))
    return dispatcher.compiled(spec, executor)


def run_phases(ensemble, phases):
    """Take the listed points through these phases, and return each one's tallies."""
    outcome = ensemble.advance(phases, report_cost=lambda _: None, should_stop=lambda: False)
    assert outcome.all_done
    assert not outcome.interrupted
    return {point: measured.tallies for point, measured in ensemble.finish(phases).items()}


def advance(ensemble, time):
    """Let all points run for this time, without snapshots."""
    run_phases(ensemble, {index: planner.unobserved(time) for index, planner in enumerate(ensemble.planners)})


def snapshot(ensemble, point=0):
    """Return the estimates from a point's ladders as they are. The slow modes have the name "slow"."""
    planner = ensemble.planners[point]
    observables = planner.spec.observables
    standing_still = Phase(ticks=1, attempts=0, samples=(1,) * len(observables), cost=1.0)
    tallies = run_phases(ensemble, {point: standing_still})[point]
    estimates = {}
    for observable, tally in zip(observables, tallies, strict=True):
        overall = weighted_mean(tally.means, tally.snapshots)
        for name, value in observable.estimates(overall, overall, planner.point).items():
            estimates[name if observable.time_share else "slow"] = value
    return estimates


def states(ensemble, point=0):
    """Return a point's packs, in the form that a checkpoint stores."""
    return ensemble.state().packs.state[point]


def occupancies(ensemble, point=0):
    """Return a lattice's configurations, by (ladder, lane, site)."""
    rule = ensemble.planners[point].spec.rule
    bits = np.unpackbits(states(ensemble, point), axis=-1, bitorder="little")
    assert not bits[..., rule.pack :].any()
    return bits[..., : rule.pack].transpose(0, 3, 2, 1).reshape(-1, 2, rule.length).astype(int)


def rods(ensemble, point=0):
    """Return the continuum's positions, counted from the first particle, and its lanes, by (ladder, particle)."""
    planner = ensemble.planners[point]
    particles = planner.point.particles
    # An entry is twice the position on the grid, plus the lane.
    entries = states(ensemble, point)[:, :particles].swapaxes(1, 2).reshape(-1, particles)
    steps = ((entries >> 1) - (entries[:, :1] >> 1)) % 2**31
    return steps / planner.spec.rule.unit, (entries & 1).astype(int)


def allowed(sites, length, exclusion):
    """Return whether particles at these sites, which are pairs (lane, x), keep their distances."""
    least_same, least_other = {"full": (2, 1), "in_lane": (2, 0), "on_site": (1, 0)}[exclusion]
    return all(
        min((x - y) % length, (y - x) % length) >= (least_same if m == n else least_other)
        for (m, x), (n, y) in itertools.combinations(sites, 2)
    )


class Jump(NamedTuple):
    """A particle's move, from the configuration numbered `before` to that numbered `after`."""

    before: int
    after: int
    rate: float
    step: int
    source: tuple[int, int]
    target: tuple[int, int]


def moments(jumps, p, times):
    """Return, at each time, the mean and the variance of a sum of terms along a Markov process.

    Its jumps are (before, after, rate, term), and it starts with the probabilities `p`.
    """
    before, after, rate, term = map(np.array, zip(*jumps, strict=True))
    plain, first, second = (
        sparse.csr_array((rate * term**n / math.factorial(n), (before, after)), (len(p),) * 2)
        for n in range(3)
    )
    plain -= sparse.diags_array(plain.sum(axis=1))
    # Its exponential holds the Taylor coefficients of the generating function.
    chain = sparse.block_array([[plain, first, second], [None, plain, first], [None, None, plain]]).tocsr()
    ends = np.repeat([0.0, 0.0, 1.0], len(p))
    half_square, mean, _ = np.transpose([expm_multiply(t * chain, ends).reshape(3, -1) @ p for t in times])
    return mean, 2 * half_square - mean**2


class BruteForce:
    """A small lattice's master equation, written straight from the definitions."""

    def __init__(
        self,
        length,
        particles,
        alpha=2 / 3,
        beta=1 / 3,
        gamma=1 / 3,
        drive="half",
        exclusion="full",
        beta_ud=None,
        beta_du=None,
        bias=1,
    ):
        self.length = length
        self.particles = particles
        driven = {"half": (False, True), "none": (False, False), "both": (True, True)}[drive]
        driven_hops = [(1, alpha * (1 + bias) / 2), (-1, alpha * (1 - bias) / 2)]
        leaving = [beta if rate is None else rate for rate in (beta_ud, beta_du)]
        hops = [driven_hops if is_driven else [(1, gamma), (-1, gamma)] for is_driven in driven]

        def moves(sites):
            """Yield each possible move as the sites after it, the particle's lane, its step, and the rate."""
            for lane, x in sites:
                tries = [((1 - lane, x), 0, leaving[lane])]
                tries += [((lane, (x + step) % length), step, rate) for step, rate in hops[lane]]
                others = [site for site in sites if site != (lane, x)]
                for target, step, rate in tries:
                    after = [*others, target]
                    if rate and allowed(after, length, exclusion):
                        yield tuple(sorted(after)), lane, step, rate

        placements = itertools.combinations(itertools.product((0, 1), range(length)), particles)
        moves_from = {sites: list(moves(sites)) for sites in placements if allowed(sites, length, exclusion)}
        # Configurations in which nothing can move are left out.
        self.states = [sites for sites in moves_from if moves_from[sites]]
        number = {sites: index for index, sites in enumerate(self.states)}
        self.generator = np.zeros((len(number), len(number)))
        self.occupancy = np.zeros((len(number), 2, length), int)
        self._flow = np.zeros((len(number), 2))
        self.moves = []
        for sites, index in number.items():
            for lane, x in sites:
                self.occupancy[index, lane, x] = 1
            for after, lane, step, rate in moves_from[sites]:
                (source,) = set(sites) - set(after)
                (target,) = set(after) - set(sites)
                self.moves.append(Jump(index, number[after], rate, step, source, target))
                self.generator[index, number[after]] += rate
                self.generator[index, index] -= rate
                self._flow[index, lane] += rate * step

    def stationary(self):
        """Return the stationary probabilities. One redundant equation makes way for their sum, which is 1."""
        equations = self.generator.T.copy()
        equations[0] = 1
        return np.linalg.solve(equations, np.eye(len(equations))[0])

    def uniform(self):
        return np.full(len(self.states), 1 / len(self.states))

    def observables(self, p):
        j_u, j_d = p @ self._flow / self.length
        return {"j_u": j_u, "j_d": j_d, **lattice_observables(self.occupancy, p)}

    def counts(self, occupancy):
        """Return how often each of the states occurs among these configurations."""
        number = {row.tobytes(): index for index, row in enumerate(self.occupancy)}
        return np.bincount([number[row.tobytes()] for row in occupancy], minlength=len(number))


def lattice_observables(occupancy, p):
    """Return the means over configurations by (configuration, lane, site), which have the probabilities `p`."""
    length = occupancy.shape[-1]
    lanes = p @ occupancy.mean(axis=-1)
    g = [
        [
            p @ (occupancy[:, m] * np.roll(occupancy[:, n], -r, axis=1)).mean(axis=1) / (lanes[m] * lanes[n])
            for r in range(1, length // 2 + 1)
        ]
        for m, n in ((0, 0), (1, 1), (0, 1), (1, 0))
    ]
    power = abs(np.fft.rfft(occupancy.sum(axis=1))[:, 1:]) ** 2
    return {
        "R": lanes[0] / lanes.sum(),
        "density_u": lanes[0],
        "density_d": lanes[1],
        "g": np.array(g),
        "h": np.mean(g, axis=0) - 1,
        "S": p @ power / occupancy[0].sum(),
    }
