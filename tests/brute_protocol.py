"""The master equation under a protocol, as a product of matrix exponentials. It uses nothing of the package."""

import itertools
from fractions import Fraction

import numpy as np
from brute_gas import BruteGas, random_gas
from scipy import linalg


def stretches(protocol, period, time):
    """Yield the rates and the duration of each stretch up to this time. The last has the rates in force then."""
    starts = [Fraction(str(start)) for start in protocol["t"]]
    time = Fraction(str(time))
    last_end = Fraction(str(period)) if period else time + 1
    for cycle in itertools.count() if period else [0]:
        for piece, (start, end) in enumerate(itertools.pairwise([*starts, last_end])):
            begin = cycle * last_end + start
            if begin > time:
                return
            rates = {name: values[piece] for name, values in protocol.items() if name != "t"}
            yield rates, float(min(end - start, time - begin))


class BruteProtocol:
    """It takes the arguments of `BruteGas` as `model`, and those of a protocol."""

    def __init__(self, model, protocol, period=None):
        self.model = model
        self.protocol = protocol
        self.period = period
        self._gases = {}

    def _gas(self, rates):
        key = tuple(rates.values())
        if key not in self._gases:
            self._gases[key] = BruteGas(**self.model | {"rates": self.model["rates"] | rates})
        return self._gases[key]

    def after(self, start, time):
        """Return the distribution after a start in the state with this number, and the gas that is then in force."""
        p = None
        for rates, duration in stretches(self.protocol, self.period, time):
            gas = self._gas(rates)
            propagator = linalg.expm(duration * gas.generator)
            p = propagator[start] if p is None else p @ propagator
        return p, gas

    def means(self, start, times):
        """Return `j`, `profile` and `jammed` by time."""
        by_time = []
        for time in times:
            p, gas = self.after(start, time)
            by_time.append(gas.means(p) | {"jammed": p @ (gas.generator.diagonal() == 0)})
        return {name: np.array([means[name] for means in by_time]) for name in by_time[0]}


def random_case(seed):
    """Return a random gas under a random protocol, a start's number, and its configuration.

    Every move has a named rate. In the second of four pieces they are all 0, and in the third one is.
    """
    model, brute = random_gas(seed)
    rng = np.random.default_rng(seed)
    moves = [move if isinstance(move["rate"], str) else move | {"rate": "c"} for move in model["moves"]]
    names = sorted({move["rate"] for move in moves})
    values = rng.uniform(0.3, 2, (len(names), 4))
    values[:, 1] = 0
    values[0, 2] = 0
    protocol = {"t": [0, 0.3, 0.5, 0.8], **dict(zip(names, values.tolist(), strict=True))}
    model |= {"moves": moves, "rates": dict.fromkeys(names, 1.0)}
    start = rng.choice(np.flatnonzero(brute.generator.diagonal()))
    return BruteProtocol(model, protocol, period=1.1 if seed % 3 else None), start, brute.occupancy[start]
