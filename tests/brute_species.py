"""The master equation of a gas with species, written straight from the definitions. It uses nothing of the package."""

import itertools

import numpy as np
from scipy import linalg


class BruteSpecies:
    """It takes the arguments of `LatticeGas`, with moves as dicts. A state is a string, one lane after the other."""

    def __init__(self, *, length, species, moves, particles=None, lanes=None, forbid=(), boundary="periodic"):
        self.length, self.species, self.lanes = length, species, lanes or [None]
        self.open, self.particles = boundary == "open", particles or {}
        forbidden = [self._cells(text) for text in forbid]
        places = range(-12, length) if self.open else range(length)
        self.states = [
            state
            for state in map("".join, itertools.product("0" + species, repeat=len(self.lanes) * length))
            if all(sum(map(state.count, family)) == count for family, count in self.particles.items())
            and not any(self._matches(state, cells, x) for cells in forbidden for x in places)
        ]
        number = {state: index for index, state in enumerate(self.states)}
        occupancy = [[("0" + species).index(symbol) for symbol in state] for state in self.states]
        self.occupancy = np.array(occupancy, int).reshape(-1, len(self.lanes), length)
        self.generator = np.zeros((len(number), len(number)))
        self.flows = {letters: np.zeros(len(number)) for letters in (species, *species)}
        self.happens = [False] * len(moves)
        for k, move in enumerate(moves):
            before, after = self._cells(move["before"]), self._cells(move["after"])
            changed = [cell for cell in before if before[cell] != after[cell]]
            for site in {each % length for each in np.ravel(move.get("at", range(length)))}:
                x = site - min(dx for _, dx in changed)
                rate = move["rate"] * move.get("by_site", [1] * length)[site]
                written = {self._place(lane, x + dx): after[lane, dx] for lane, dx in changed}
                for state, index in number.items():
                    new = "".join(written.get(place, symbol) for place, symbol in enumerate(state))
                    if rate and None not in written and self._matches(state, before, x) and new in number:
                        self.happens[k] = True
                        self.generator[index, number[new]] += rate
                        self.generator[index, index] -= rate
                        for letters, flow in self.flows.items():
                            flow[index] += rate * _shift(before, after, letters) / (length - self.open)

    def stationary(self):
        """None unless there is exactly one."""
        found = linalg.null_space(self.generator.T)
        return found[:, 0] / found.sum() if found.shape[1] == 1 else None

    def usual_start(self):
        """All configurations that have only the conserved species are equally likely."""
        conserved = set("0".join(["", *self.particles, ""]))
        weights = np.array([set(state) <= conserved for state in self.states], float)
        return weights / weights.sum()

    def after(self, p, time):
        return p @ linalg.expm(time * self.generator)

    def means(self, p):
        means = {"j": p @ self.flows[self.species], "profile": np.tensordot(p, self.occupancy > 0, 1)}
        for number, letter in enumerate(self.species, start=1):
            profile = np.tensordot(p, self.occupancy == number, 1)
            means |= {f"j_{letter}": p @ self.flows[letter], f"profile_{letter}": profile}
            means[f"density_{letter}"] = profile.mean()
        return means

    def counts(self, occupancy):
        """It fails on a configuration that is not allowed."""
        number = {row.tobytes(): index for index, row in enumerate(self.occupancy)}
        return np.bincount(
            [number[row.tobytes()] for row in np.asarray(occupancy, int)], minlength=len(number)
        )

    def _cells(self, text):
        rows = (word.rpartition(":") for word in text.split())
        return {
            (self.lanes.index(lane) if lane else 0, dx): cell
            for lane, _, cells in rows
            for dx, cell in enumerate(cells)
            if cell != "."
        }

    def _place(self, lane, x):
        """None beyond an open end."""
        return None if self.open and not 0 <= x < self.length else lane * self.length + x % self.length

    def _matches(self, state, cells, x):
        places = {cell: self._place(cell[0], x + cell[1]) for cell in cells}
        return all(cells[cell] == ("0" if place is None else state[place]) for cell, place in places.items())


def _shift(before, after, letters):
    """The change in the summed positions of these species, or 0 if their number changes."""
    old, new = ([dx for (_, dx), symbol in cells.items() if symbol in letters] for cells in (before, after))
    return sum(new) - sum(old) if len(old) == len(new) else 0


def random_mixture(seed):
    """The arguments of a table with species that has one stationary state, and its brute-force solution.

    By seed % 4, its moves keep every species, only N, nothing, or only the last species.
    """
    rng = np.random.default_rng(seed)
    while True:
        species = "ABCD"[: rng.integers(2, 5)]
        lanes = ["a", "b"][: rng.integers(1, 3) if len(species) == 2 else 1]
        length = int(rng.integers(3, {2: 6, 3: 5, 4: 4}[len(species)] // len(lanes) + 1))
        symbols = "0" + species

        def pattern(lanes=lanes, symbols=symbols):
            width = rng.integers(2, 4) if rng.random() < 0.7 else 1
            chosen = rng.permutation(lanes)[: 1 if width > 1 else 2]
            return " ".join(f"{lane}:{''.join(rng.choice(list(symbols + '.'), width))}" for lane in chosen)

        # Exchanges of neighbours mix the lattice, and a few random moves follow.
        pairs = [(f"{lane}:{x}{y}", f"{lane}:{y}{x}") for lane in lanes for x in symbols for y in symbols]
        if len(lanes) > 1:
            pairs += [(f"a:{x} b:{y}", f"a:{y} b:{x}") for x in symbols for y in symbols]
        pairs = [pair for pair in pairs if rng.random() < 0.8]
        for before in (pattern() for _ in range(3)):
            shuffled = iter(rng.permutation([symbol for symbol in before if symbol in symbols]))
            pairs.append(
                (before, "".join(next(shuffled) if symbol in symbols else symbol for symbol in before))
            )
        changing = ["", species, symbols, symbols[:-1]][seed % 4]
        for x, y in itertools.pairwise(changing):
            pairs += [(f"a:{x}", f"a:{y}"), (f"a:{y}0", f"a:0{x}"), (f"a:{y}", f"a:{x}")]
        moves = [{"before": x, "after": y, "rate": rng.uniform(0.3, 1)} for x, y in pairs if x != y]
        moves[0] |= [{}, {}, {"at": [0, 1]}, {"by_site": rng.uniform(0.5, 2, length).tolist()}][
            rng.integers(4)
        ]

        model = {"length": length, "lanes": lanes, "species": species, "boundary": "periodic"}
        if rng.random() < 0.3:
            model["boundary"] = "open"
        if rng.random() < 0.5:
            model["forbid"] = ["a:" + "".join(rng.choice(list(species), 2))]
        families = [list(species), [species], [], [species[-1]]][seed % 4]
        if families:
            model["particles"] = {family: int(rng.integers(1, 3)) for family in families}
        brute = BruteSpecies(**model, moves=moves)
        model["moves"] = [move for move, happens in zip(moves, brute.happens, strict=True) if happens]
        changes = [move for move in moves[len(moves) - 3 * len(changing[1:]) :] if move in model["moves"]]
        if len(brute.states) > 5 and len(changes) == 3 * len(changing[1:]) and brute.stationary() is not None:
            return model, brute
