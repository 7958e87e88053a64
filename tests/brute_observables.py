"""Every optional observable of a `BruteGas`, straight from the definitions. It uses nothing of the package."""

import numpy as np
from helpers import moments
from scipy import linalg


def is_single_file(brute):
    return brute.occupancy.sum(axis=1).max() <= 1


def _neighbours(brute, state):
    """Each particle's lane, the gap ahead of it, and the next one's lane. The last has none before an open end."""
    sites = sorted((x, lane) for lane, x in state)
    ahead = sites[1:] if brute.open else sites[1:] + [(x + brute.length, lane) for x, lane in sites[:1]]
    return [(lane, y - x, other) for (x, lane), (y, other) in zip(sites, ahead, strict=False)]


def _touch(brute, lane, gap, other):
    """Whether the two would overlap if they were one site closer."""
    closer = {(lane, 0), (other, gap - 1)}
    of_particles = [cells for cells in brute.forbidden if all(cells.values())]
    placed = [{(own, x + shift) for own, x in cells} for cells in of_particles for shift in range(-12, 13)]
    return gap == 1 or any(cells <= closer for cells in placed)


def gaps_and_clusters(brute, p, r_max):
    gaps, clusters = np.zeros(brute.length + 1), np.zeros(brute.length + 1)
    for state, weight in zip(brute.states, p, strict=True):
        neighbours = _neighbours(brute, state)
        np.add.at(gaps, [gap for _, gap, _ in neighbours], weight)
        links = "".join("-" if _touch(brute, *each) else "|" for each in neighbours)
        if state and not brute.open and "|" not in links:
            clusters[len(state)] += weight
        elif state:
            # Cut a ring open at a break, whose two sides then are the ends.
            behind, _, ahead = ("", "", links) if brute.open else links.partition("|")
            np.add.at(clusters, [len(chain) + 1 for chain in (ahead + behind).split("|")], weight)
    with np.errstate(invalid="ignore"):
        return {"p_gap": gaps[1 : r_max + 1] / gaps.sum(), "p_cluster": clusters[1:] / clusters.sum()}


def mobile_sites(brute):
    """The particles and the vacancies, each by (state, lane, site)."""
    particles, vacancies = np.zeros((2, *brute.occupancy.shape))
    for jump in brute.jumps:
        for marks, sites in ((particles, jump.emptied), (vacancies, jump.filled)):
            for x, lane in sites:
                marks[jump.before, lane, x % brute.length] = 1
    return particles, vacancies


def mobility(brute, p):
    endings = ["" if lane is None else f"_{lane}" for lane in brute.lanes]
    return {
        f"mobile_{name}{ending}": p @ marks[:, lane].mean(axis=-1)
        for name, marks in zip(("particles", "vacancies"), mobile_sites(brute), strict=True)
        for lane, ending in enumerate(endings)
    }


def pair_functions(marks, p, r_max):
    """By (pair, r), with the pairs within a lane first."""
    lanes, densities = range(marks.shape[1]), p @ marks.mean(axis=-1)
    pairs = [(m, m) for m in lanes] + [(m, n) for m in lanes for n in lanes if m != n]
    together = [
        [p @ (marks[:, m] * np.roll(marks[:, n], -r, axis=1)).mean(axis=1) for r in range(1, r_max + 1)]
        for m, n in pairs
    ]
    with np.errstate(invalid="ignore"):
        return np.array(together) / np.array([[densities[m] * densities[n]] for m, n in pairs])


def dynamic_structure(brute, p, times):
    x, modes = np.arange(brute.length), np.arange(1, brute.length // 2 + 1)
    waves = brute.occupancy.sum(axis=1) @ np.exp(2j * np.pi / brute.length * np.outer(x, modes))
    products = np.array([p @ (waves.conj() * (linalg.expm(t * brute.generator) @ waves)) for t in times])
    products /= p @ brute.occupancy.sum(axis=(1, 2))
    return {"S_real": products.real, "S_imag": products.imag}


def _passages(brute, jump, bond):
    """The net number of particles that a jump takes from the site `bond` to the next."""
    if len(jump.emptied) != len(jump.filled):
        return 0
    laps = [0] if brute.open else [-1, 0, 1]
    beyond = [
        [x > bond + lap * brute.length for lap in laps for x, _ in sites]
        for sites in (jump.filled, jump.emptied)
    ]
    return sum(beyond[0]) - sum(beyond[1])


def integrated_current(brute, p, times):
    def summed(term):
        return moments([(jump.before, jump.after, jump.rate, term(jump)) for jump in brute.jumps], p, times)

    bonds = range(brute.length - brute.open)
    q, q_variance = summed(lambda jump: np.mean([_passages(brute, jump, bond) for bond in bonds]))
    keeps_n = all(len(jump.emptied) == len(jump.filled) for jump in brute.jumps)
    points = bonds if keeps_n else [brute.length // 2 - 1]
    by_point = [summed(lambda jump, bond=bond: _passages(brute, jump, bond))[1] for bond in points]
    return {"Q": q, "Q_variance": q_variance, "Q_point_variance": np.mean(by_point, axis=0)}


def tagged(brute, p, times):
    """A state is now a configuration and the tagged particle's place in it. Moves keep the particles' order."""
    columns = [sorted(x for _, x in state) for state in brute.states]
    count, jumps = len(columns[0]), []
    for jump in brute.jumps:
        changed = [x for x, _ in jump.emptied + jump.filled]
        span = range(min(changed), max(changed) + 1)
        sources, targets = (
            [x for x in span if x % brute.length in columns[k]] for k in (jump.before, jump.after)
        )
        steps = {
            source % brute.length: target - source for source, target in zip(sources, targets, strict=True)
        }
        for tag, x in enumerate(columns[jump.before]):
            new_tag = columns[jump.after].index((x + steps.get(x, 0)) % brute.length)
            jumps.append(
                (jump.before * count + tag, jump.after * count + new_tag, jump.rate, steps.get(x, 0))
            )
    mean, variance = moments(jumps, np.repeat(p, count) / count, times)
    return {"displacement": mean, "displacement_variance": variance}
