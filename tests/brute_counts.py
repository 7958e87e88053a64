"""The fluxes and counts of named moves by brute force. It uses nothing of the package."""

import numpy as np
from brute_gas import BruteGas, random_gas
from helpers import moments


class BruteCounts:
    """It takes the arguments of `LatticeGas`, with moves as dicts. `p` is the stationary state, if there is one."""

    def __init__(self, **arguments):
        self.gas = BruteGas(**arguments)
        self.p = self.gas.stationary()
        self.jumps_of = {}
        for name in dict.fromkeys(move.get("name") for move in arguments["moves"]):
            own_moves = [move for move in arguments["moves"] if move.get("name") == name]
            self.jumps_of[name] = BruteGas(**arguments | {"moves": own_moves}).jumps
        self.names = [name for name in self.jumps_of if name]

    def flux(self, name, p=None):
        p = self.p if p is None else p
        return sum(p[jump.before] * jump.rate for jump in self.jumps_of[name])

    def count(self, name, lags):
        """The mean and the variance at each lag."""
        jumps = [
            (jump.before, jump.after, jump.rate, float(own_name == name))
            for own_name, own_jumps in self.jumps_of.items()
            for jump in own_jumps
        ]
        return moments(jumps, self.p, lags)

    def cgf(self, name, tilt):
        tilted = self.gas.generator.copy()
        for jump in self.jumps_of[name]:
            tilted[jump.before, jump.after] += jump.rate * np.expm1(tilt)
        return np.linalg.eigvals(tilted).real.max()


def named_random_gas(number):
    """The first table from some seed on that mixes well and has lively named moves, and its solution.

    Its first move comes twice, under two names, so that the change alone does not tell which has happened.
    """
    for seed in range(100 * number, 100 * number + 100):
        arguments, _ = random_gas(seed)
        moves = [*arguments["moves"], arguments["moves"][0] | {"rate": 0.4}]
        names = [("x", "y_1", None)[place % 3] for place in range(len(moves) - 1)] + ["y_1"]
        arguments["moves"] = [move | {"name": name} for move, name in zip(moves, names, strict=True)]
        brute = BruteCounts(**arguments)
        if brute.p is None or len(brute.p) < 4 or brute.p.min() < 1e-4:
            continue
        gap = np.sort(-np.linalg.eigvals(brute.gas.generator).real)[1]
        if gap > 0.1 and min(map(brute.flux, brute.names)) > 0.05:
            return arguments, brute
    raise AssertionError
