"""Any table's master equation, written straight from the definitions. It uses nothing of the package."""

import itertools
import json
from pathlib import Path
from typing import NamedTuple

import numpy as np
from scipy import linalg

GASES = json.loads(Path(__file__).with_name("gases.json").read_text())


class Jump(NamedTuple):
    """A way from one state to another. Its sites are (x, lane), where x may lie beyond the ring's ends."""

    before: int
    after: int
    rate: float
    emptied: list
    filled: list


class BruteGas:
    """It takes the arguments of `LatticeGas`, with moves as dicts. A state is a frozenset of (lane, x)."""

    def __init__(
        self, *, length, moves, particles=None, lanes=None, forbid=(), rates=None, boundary="periodic"
    ):
        self.length, self.lanes, self.open = length, lanes or [None], boundary == "open"
        sites = list(itertools.product(range(len(self.lanes)), range(length)))
        forbidden = [self._cells(text) for text in forbid]
        places = range(-12, length) if self.open else range(length)
        self.states = [
            state
            for count in (range(len(sites) + 1) if particles is None else [particles])
            for state in map(frozenset, itertools.combinations(sites, count))
            if not any(self._matches(state, cells, x) for cells in forbidden for x in places)
        ]
        number = {state: index for index, state in enumerate(self.states)}
        self.occupancy = np.zeros((len(number), len(self.lanes), length), int)
        for state, index in number.items():
            for site in state:
                self.occupancy[(index, *site)] = 1
        self.generator, self.flow = np.zeros((len(number),) * 2), np.zeros(len(number))
        self.happens = [False] * len(moves)
        self.forbidden, self.jumps = forbidden, []
        for k, move in enumerate(moves):
            before, after = self._cells(move["before"]), self._cells(move["after"])
            changed = [cell for cell in before if before[cell] != after[cell]]
            shift = sum(dx * (after[lane, dx] - before[lane, dx]) for lane, dx in changed)
            keeps = sum(before.values()) == sum(after.values())
            for site in {each % length for each in np.ravel(move.get("at", range(length)))}:
                x = site - min(dx for _, dx in changed)
                rate = (rates or {}).get(move["rate"], move["rate"]) * move.get("by_site", [1] * length)[site]
                toggled = {self._site(lane, x + dx) for lane, dx in changed}
                for state, index in number.items():
                    if rate and self._matches(state, before, x) and state ^ toggled in number:
                        self.happens[k] = True
                        emptied, filled = (
                            [(x + dx, lane) for lane, dx in changed if each[lane, dx]]
                            for each in (before, after)
                        )
                        self.jumps.append(Jump(index, number[state ^ toggled], rate, emptied, filled))
                        self.generator[index, number[state ^ toggled]] += rate
                        self.generator[index, index] -= rate
                        self.flow[index] += rate * shift * keeps / (length - self.open)

    def stationary(self):
        """None unless there is exactly one."""
        found = linalg.null_space(self.generator.T)
        return found[:, 0] / found.sum() if found.shape[1] == 1 else None

    def after(self, start, time):
        return linalg.expm(time * self.generator)[start]

    def means(self, p):
        return {"j": p @ self.flow, "profile": np.tensordot(p, self.occupancy, 1)}

    def counts(self, occupancy):
        """It fails on a configuration that is not allowed."""
        number = {row.tobytes(): index for index, row in enumerate(self.occupancy)}
        return np.bincount(
            [number[row.tobytes()] for row in np.asarray(occupancy, int)], minlength=len(number)
        )

    def _cells(self, text):
        rows = (word.rpartition(":") for word in text.split())
        return {
            (self.lanes.index(lane) if lane else 0, dx): int(cell)
            for lane, _, cells in rows
            for dx, cell in enumerate(cells)
            if cell != "."
        }

    def _site(self, lane, x):
        return lane, x if self.open else x % self.length

    def _matches(self, state, cells, x):
        return all((self._site(lane, x + dx) in state) == value for (lane, dx), value in cells.items())


def random_gas(seed, most_cells=8):
    """The arguments of a table in which every move can happen, and its brute-force solution."""
    rng = np.random.default_rng(seed)
    while True:
        lanes = list("abc")[: rng.integers(1, min(3, most_cells // 2) + 1)]
        length = int(rng.integers(2, most_cells // len(lanes) + 1))

        def pattern(letters, length=length, lanes=lanes):
            width, chosen = rng.integers(1, min(length, 4) + 1), rng.permutation(lanes)[: rng.integers(1, 3)]
            return " ".join(f"{lane}:{''.join(rng.choice(list(letters), width))}" for lane in chosen)

        keeps, moves = rng.random() < 0.5, []
        while len(moves) < 2 + len(lanes):
            before = pattern("0011.")
            cells = [cell for cell in before if cell in "01"]
            new = iter(rng.permutation(cells) if keeps else rng.choice(["0", "1"], len(cells)))
            after = "".join(next(new) if cell in "01" else cell for cell in before)
            if after != before:
                uneven = [
                    {},
                    {},
                    {},
                    {"at": [0, -1]},
                    {"by_site": rng.choice([0, 0.5, 1, 2], length).tolist()},
                ]
                moves.append({"before": before, "after": after, "rate": str(rng.choice(["a", "b"]))})
                moves[-1] |= uneven[rng.integers(3 if seed % 2 else 5)]
                if rng.random() < 0.6:
                    moves.append(moves[-1] | {"before": after, "after": before, "rate": rng.uniform(0.3, 1)})
        model = {"length": length, "lanes": lanes, "moves": moves}
        model["forbid"] = [text for text in (pattern("1110.") for _ in range(rng.integers(3))) if "1" in text]
        model["rates"] = {name: rng.uniform(0.3, 1) for name in "ab" if any(name == m["rate"] for m in moves)}
        model["boundary"] = str(rng.choice(["periodic", "open"]))
        if all(move["before"].count("1") == move["after"].count("1") for move in moves):
            model["particles"] = int(rng.integers(1, length * len(lanes)))
        if all((brute := BruteGas(**model)).happens):
            return model, brute
