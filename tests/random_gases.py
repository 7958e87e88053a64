"""Random tables of the kinds that mislead: with absorbing states, rates that lie far apart, or factors by site.

The brute-force answers here stay accurate for such tables. They use nothing of the package.
"""

import itertools

import numpy as np
from brute_gas import BruteGas, random_gas
from scipy.sparse import csgraph

FEATURES = ("absorbing", "far apart", "by site")
KINDS = [kind for count in (1, 2, 3) for kind in itertools.combinations(FEATURES, count)]
"""Every combination of the features."""


def hard_gas(seed, most_cells=8, decades=5):
    """Return the arguments of a `LatticeGas`, and its `BruteGas`. Its features are `KINDS[seed % 7]`.

    The rates, with their factors, span up to about `decades` powers of ten. None is much above 1.
    """
    kind = KINDS[seed % len(KINDS)]
    rng = np.random.default_rng(seed)
    # Slow moves and weak sites share the decades, since a slow move can happen at a weak site.
    decades /= max(1, len({"far apart", "by site"} & set(kind)))
    while True:
        # `random_gas` gives its odd seeds no moves that depend on the site.
        arguments, brute = random_gas(2 * int(rng.integers(2**30)) + 1, most_cells)
        if len(brute.states) < 3:
            continue
        if "far apart" in kind:
            _slow_down_some_moves(arguments, rng, decades)
        if "by site" in kind:
            _weaken_some_sites(arguments, rng, decades)
        brute = BruteGas(**arguments)
        closed = closed_sets(brute)
        absorbs = any(len(states) == 1 and brute.generator[:, states[0]].any() for states in closed)
        # Most random tables have several closed sets, and then there is little to compare.
        is_wanted = len(closed) == 1 or rng.random() < 0.1
        if absorbs == ("absorbing" in kind) and is_wanted:
            return arguments, brute


def _slow_down_some_moves(arguments, rng, decades):
    moves = arguments["moves"]
    named_rates = arguments.pop("rates")
    for move in moves:
        move["rate"] = named_rates.get(move["rate"], move["rate"])
    for index in rng.permutation(len(moves))[: rng.integers(1, len(moves))]:
        moves[index]["rate"] *= 10 ** -rng.uniform(decades / 2, decades)


def _weaken_some_sites(arguments, rng, decades):
    """The moves that are chosen share one weak site, so that it can be a bottleneck."""
    moves, length = arguments["moves"], arguments["length"]
    factors = rng.choice([0.5, 1.0], length)
    factors[rng.integers(length)] = 10 ** -rng.uniform(decades / 2, decades)
    for index in rng.permutation(len(moves))[: rng.integers(1, len(moves) + 1)]:
        moves[index]["by_site"] = factors.tolist()


def closed_sets(brute):
    """Return the sets of states that cannot be left, as arrays of indices. A state that cannot move is one."""
    jumps = brute.generator > 0
    count, labels = csgraph.connected_components(jumps, connection="strong")
    components = [labels == label for label in range(count)]
    return [np.flatnonzero(inside) for inside in components if not jumps[inside][:, ~inside].any()]


def stationary_on(brute, states):
    """Return the stationary distribution over all states that lives on one closed set.

    This is the elimination of Grassmann, Taksar and Heyman. It never subtracts, so slow rates cost no digits.
    """
    rates = brute.generator[np.ix_(states, states)]
    for last in range(len(states) - 1, 0, -1):
        rates[:last, last] /= rates[last, :last].sum()
        rates[:last, :last] += np.outer(rates[:last, last], rates[last, :last])
    weights = np.ones(len(states))
    for state in range(1, len(states)):
        weights[state] = weights[:state] @ rates[:state, state]
    p = np.zeros(len(brute.states))
    p[states] = weights / weights.sum()
    return p
