"""Samples of the order of lanes in a single file, where each particle in lane u weighs exp(potential).

Round the ring, the particles form m **runs** in lane u and m in lane d. If n of the N particles are in lane u, the
configurations weigh

    exp(potential n) C(n - 1, m - 1) C(N - n - 1, m - 1) W(m) / m,

where W(m) is the number of ways to space them. The binomials count the lengths of the runs, and 1 / m makes up for the
choice of a first run. With all particles in one lane, m is 0, and the weight is exp(potential n) W(0) / N.

The samples are exact, but for pairs (m, n) that are left out for their negligible weight. Lane u is 0, and lane d is 1.
"""

import math

import numpy as np
from scipy.special import gammaln, softmax

_NEGLIGIBLE_LOG_WEIGHT = 50
_DEVIATIONS_KEPT = 9
_MARGIN_IN_PARTICLES = 50


def drawn_lanes(
    particles: int,
    potential: float,
    runs: np.ndarray,
    log_spacings: np.ndarray,
    count: int,
    rng: np.random.Generator,
) -> np.ndarray:
    """Return lanes by (ladder, particle). `runs` has the possible m, up to N / 2, and `log_spacings` their ln W."""
    run_options, in_u_options, log_weights = _options(particles, potential, runs, log_spacings)
    picked = rng.choice(log_weights.size, count, p=softmax(log_weights))

    lanes = np.empty((count, particles), int)
    for ladder, option in enumerate(picked):
        in_order = _one_order(particles, int(run_options[option]), int(in_u_options[option]), rng)
        # Any particle is as likely to be the first.
        lanes[ladder] = np.roll(in_order, rng.integers(particles))
    return lanes


def _options(
    particles: int, potential: float, runs: np.ndarray, log_spacings: np.ndarray
) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """Return m, n and the logarithm of the weight, for all pairs (m, n) that are not negligible."""
    all_runs, all_in_u, all_log_weights = [], [], []
    if (runs == 0).any():
        in_u = np.array([0, particles])
        all_runs.append(np.zeros(2, int))
        all_in_u.append(in_u)
        all_log_weights.append(potential * in_u + log_spacings[runs == 0] - math.log(particles))

    log_factorials = gammaln(np.arange(particles + 1) + 1)

    def log_choose(total: np.ndarray, chosen: np.ndarray) -> np.ndarray:
        return log_factorials[total] - log_factorials[chosen] - log_factorials[total - chosen]

    def log_orders(m: np.ndarray, n: np.ndarray) -> np.ndarray:
        run_lengths = log_choose(n - 1, m - 1) + log_choose(particles - n - 1, m - 1)
        return potential * n + run_lengths - np.log(m)

    # Of the N^2 / 4 pairs, only those within some sqrt(N) of the likeliest count.
    log_spacings = log_spacings[runs > 0]
    runs = runs[runs > 0]
    likeliest = _likeliest_in_u(particles, potential, runs)
    log_peaks = log_orders(runs, likeliest) + log_spacings
    is_kept = log_peaks > log_peaks.max(initial=-np.inf) - _NEGLIGIBLE_LOG_WEIGHT
    # At a given m, n scatters by no more than the heads among N fair coins. Where it scatters little, its weights
    # fall like an exponential and not like a Gaussian, and the added particles are a margin for that.
    greatest_deviation = math.sqrt(particles) / 2
    reach = math.ceil(_DEVIATIONS_KEPT * greatest_deviation) + _MARGIN_IN_PARTICLES
    for m, peak, log_spacing in zip(runs[is_kept], likeliest[is_kept], log_spacings[is_kept], strict=True):
        in_u = np.arange(max(m, peak - reach), min(particles - m, peak + reach) + 1)
        all_runs.append(np.full(in_u.size, m))
        all_in_u.append(in_u)
        all_log_weights.append(log_orders(m, in_u) + log_spacing)
    return np.concatenate(all_runs), np.concatenate(all_in_u), np.concatenate(all_log_weights)


def _likeliest_in_u(particles: int, potential: float, runs: np.ndarray) -> np.ndarray:
    """Return the likeliest n for each m, by bisection. The weight rises up to it, and then falls."""
    low = runs
    high = particles - runs
    while (low < high).any():
        middle = (low + high) // 2
        # The weight of n + 1 over that of n is gain / loss.
        gain = math.exp(potential) * middle * (particles - middle - runs)
        loss = (middle - runs + 1) * (particles - middle - 1)
        rises = (gain > loss) & (low < high)
        low = np.where(rises, middle + 1, low)
        high = np.where(rises, high, middle)
    return low


def _one_order(particles: int, runs: int, in_u: int, rng: np.random.Generator) -> np.ndarray:
    """Return the lanes of one ladder's particles, beginning with a run in lane u if there is one."""
    if not runs:
        return np.full(particles, 0 if in_u else 1)
    lengths = np.empty((runs, 2), int)
    for lane, in_lane in enumerate((in_u, particles - in_u)):
        cuts = 1 + np.sort(rng.choice(in_lane - 1, runs - 1, replace=False, shuffle=False))
        lengths[:, lane] = np.diff(cuts, prepend=0, append=in_lane)
    return np.repeat(np.tile([0, 1], runs), lengths.ravel())
