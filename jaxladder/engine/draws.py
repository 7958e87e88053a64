"""How one random word picks the move that a lattice attempt tries.

Each move gets a range of the 2^32 words, as wide as its rate over the rate of attempts. Moves of which at most one can
happen at a site may use the same words, and together they are a **share**. The shares lie side by side. For the paper's
ladder, with alpha = 2/3 and beta = gamma = 1/3:

    word        0            1/3           2/3            1  x 2^32
    share 0     [ beta       )                               the two lane changes
    share 1                  [ alpha                      )  the hop in lane d
                             [ gamma       )                 the two hops in lane u

Each bracket is a **draw**: a range of words, and the moves that it calls for. Whichever of those can happen does. The
shares' widths add up to the rate of attempts at a site, which is beta + max(alpha, gamma) here.

Where a rate has factors by site, there are two ways. If the factors have few values, each value gets a draw of its
own, and a bit mask keeps that draw to its sites. Otherwise the ranges themselves are a table by site. That is also
the way for factors that are swept, since limits are arguments of the compiled program, and masks are part of it.

A rule's **limits** are each draw's width, and then the start of each share but the first.
"""

from collections.abc import Callable, Hashable, Iterator, Sequence
from dataclasses import dataclass
from functools import cached_property, reduce
from typing import Any, NamedTuple

import jax.numpy as jnp
import numpy as np
from jax import Array

from jaxladder.engine.rule import word_ranges
from jaxladder.engine.stagger import Stagger
from jaxladder.models import group_indices
from jaxladder.models.table import Table
from jaxladder.models.transitions import Transition

_MOST_MASKED_FACTORS = 4
_IDLE_SHARE = 1 / 32
_TOP_BIT = np.uint32(2**31)
_MIXER = np.uint32(0x9E3779B1)
"""An odd number near 2^32 over the golden ratio. Multiplying by it stirs a word's bits."""


class Draw(NamedTuple):
    """Moves that one range of the random word calls for. They have one rate, and one factor at each site."""

    share: int
    moves: list[Transition]
    factors: np.ndarray
    """The factor on the rate in each row, or a single one for all rows."""
    site_masks: np.ndarray | None
    """If it counts only at some sites: the stagger's table of the ladders that have such a site in each row."""


@dataclass(frozen=True)
class Draws:
    """All the draws of a table, for a pack of some size whose ladders have these offsets."""

    table: Table
    pack: int
    stagger: Stagger

    @cached_property
    def by_masks(self) -> bool:
        """Whether masks keep the draws to their sites, so that the ranges are the same in all rows."""
        return has_few_factors(self.table)

    @cached_property
    def _shares(self) -> list[list[Transition]]:
        """The moves in groups, of which at most one member can happen at a site."""
        shares: list[list[Transition]] = []
        for move in self.table.transitions:
            fitting = [share for share in shares if all(self.table.never_both(move, old) for old in share)]
            # A share that has this rate already need not grow any wider.
            with_its_rate = [share for share in fitting if any(old.rate == move.rate for old in share)]
            if fitting:
                (with_its_rate or fitting)[0].append(move)
            else:
                shares.append([move])
        return shares

    @cached_property
    def _draws(self) -> list[Draw]:
        draws = []
        for number, share in enumerate(self._shares):
            for moves in grouped(share, lambda move: move.rate_law):
                draws += self._draws_for(number, moves)
        return draws

    def _draws_for(self, share: int, moves: list[Transition]) -> list[Draw]:
        """Return the draws of moves that have the same rate and the same factors."""
        by_site = moves[0].factors
        if by_site is None:
            factors = np.ones(1) if self.by_masks else np.ones(self.stagger.rows)
            return [Draw(share, moves, factors, None)]
        by_row = np.pad(by_site, (0, self.table.padding))
        if not self.by_masks:
            return [Draw(share, moves, by_row, None)]
        draws = []
        for factor in np.unique(by_row[by_row > 0]):
            site_masks = self.stagger.table(self.stagger.mask(by_row == factor))
            draws.append(Draw(share, moves, factor[None], site_masks))
        return draws

    # From rates to limits.

    def attempts_per_row(self, rates: Any, xp: Any) -> Any:
        """Return the rate of attempts at one row. It is what the shares need, or a little more.

        More can be needed for two reasons. If every attempt made a move, snapshots a fixed count apart could miss half
        of the configurations, so some attempts must be idle. And if every attempt made the same move in all ladders of
        a pack, as in a TASEP, those would merge. With two attempts for each of the fastest moves, each ladder's coin
        in `picks` is a fair one.
        """
        draw_rates = self._draw_rates(rates, xp)
        share_rates = self._widest_in_each_share(draw_rates)
        needed = reduce(xp.add, reversed(share_rates)).max()
        with_idle = needed * (1 + _IDLE_SHARE)

        if self.table.is_ladder_like and self.stagger.rows > 2:
            # The choice between a hop and a lane change keeps the ladders apart, and some hops always fail.
            hops = np.array([any(move.displacement for move in draw.moves) for draw in self._draws])
            return xp.where(draw_rates[np.flatnonzero(hops)].max() > 0, needed, with_idle)
        attempts_per_fastest_move = 2 if self.pack > 1 else 1
        return xp.maximum(with_idle, draw_rates.max() * attempts_per_fastest_move)

    def limits(self, rates: Any, attempts_per_row: Any, xp: Any) -> Any:
        """Return the limits as one flat array. Without masks, each is a whole table of the stagger."""
        widths = word_ranges(self._draw_rates(rates, xp), attempts_per_row, xp)
        share_ends = xp.stack(self._widest_in_each_share(widths)).cumsum(axis=0, dtype=np.uint32)
        limits = xp.concatenate([widths, share_ends[:-1]])
        return (limits if self.by_masks else self.stagger.table(limits)).ravel()

    @property
    def size(self) -> int:
        """The length of the array of limits."""
        return self._limits_per_site * (1 if self.by_masks else self.stagger.table_size)

    @property
    def _limits_per_site(self) -> int:
        return len(self._draws) + len(self._shares) - 1

    def _draw_rates(self, rates: Any, xp: Any) -> Any:
        """Return the rates by (draw, row). With masks, one row stands for all."""
        rate_indices = np.array([[draw.moves[0].rate] for draw in self._draws])
        rates = xp.asarray(rates)
        return rates[rate_indices] * self._factors(rates, xp)

    def _factors(self, rates: Any, xp: Any) -> Any:
        """Return the factors by (draw, row). Those that are swept come from the end of `rates`."""
        swept_moves = self.table.swept_moves
        if not swept_moves:
            return np.array([draw.factors for draw in self._draws])
        by_site = rates[len(self.table.rates) :].reshape(len(swept_moves), self.table.length)
        by_row = xp.pad(by_site, ((0, 0), (0, self.table.padding)))
        factors = []
        for draw in self._draws:
            place = draw.moves[0].swept
            factors.append(draw.factors if place is None else by_row[place])
        return xp.stack(factors)

    def _widest_in_each_share(self, by_draw: Any) -> list[Any]:
        shares = group_indices(self._draws, lambda draw: draw.share)
        return [by_draw[np.array(indices)].max(axis=0) for indices in shares]

    def positive_rates(self, limits: Array) -> dict[int, Array]:
        """Return, by the index of each of the table's rates, whether one pack's limits give it any chance."""
        has_width = limits.reshape(self._limits_per_site, -1).any(axis=1)
        return {draw.moves[0].rate: has_width[number] for number, draw in enumerate(self._draws)}

    def relative_factors(self, move: Transition, limits: Array) -> Array:
        """Return a swept move's factor at each site over the greatest, from one pack's limits. A rate of 0 gives 0."""
        (number,) = [number for number, draw in enumerate(self._draws) if move in draw.moves]
        table = limits.reshape(self._limits_per_site, -1)[number]
        # The first word has no offset, so its rows are the sites.
        widths = self.stagger.by_row(table)[: self.table.length, 0].astype(jnp.float64)
        return widths / jnp.maximum(widths.max(), 1)

    # From limits to moves.

    @property
    def _site_masks(self) -> list[np.ndarray]:
        return [draw.site_masks for draw in self._draws if draw.site_masks is not None]

    def at_row(self, limits: Array, row: Array) -> list[Array]:
        """Return what `picks` takes at one row: the limits there, and then the draws' masks."""
        if self.by_masks:
            return [*limits, *(self.stagger.at_row(masks, row) for masks in self._site_masks)]
        table_starts = range(0, self.size, self.stagger.table_size)
        return [self.stagger.at_row(limits, row, first) for first in table_starts]

    def by_row(self, limits: Array) -> list[Array]:
        """Return `at_row` for many packs and all rows. Each is by (pack, row, word), or has 1 for some of these."""
        if self.by_masks:
            same_in_all_rows = list(limits.T[..., None, None])
            return [*same_in_all_rows, *(self.stagger.by_row(masks[None]) for masks in self._site_masks)]
        tables = limits.reshape(len(limits), self._limits_per_site, -1)
        return list(self.stagger.by_row(tables).swapaxes(0, 1))

    def picks(self, word: Array, limits: Sequence[Array]) -> Iterator[tuple[list[Transition], Array]]:
        """Yield each draw's moves, with a bit mask of the ladders that try them. `limits` are those of `at_row`.

        The 32 ladders of an entry have only one word between them. So each tosses a coin, and takes either that word
        or the same with its top bit flipped. The coins come from the other 31 bits, which keeps each ladder's word
        exactly uniform.
        """
        flipped = word ^ _TOP_BIT
        takes_word = (word + word) * _MIXER
        nobody = jnp.uint32(0)

        widths = limits[: len(self._draws)]
        share_starts = [jnp.uint32(0), *limits[len(self._draws) : self._limits_per_site]]
        site_masks = iter(limits[self._limits_per_site :])
        for draw, width in zip(self._draws, widths, strict=True):
            # A word below the start gives a huge difference, so one comparison tests both ends of the range.
            start = share_starts[draw.share]
            trying = jnp.where(word - start < width, takes_word, nobody)
            trying |= jnp.where(flipped - start < width, ~takes_word, nobody)
            if draw.site_masks is not None:
                trying &= next(site_masks)
            yield draw.moves, trying


def has_few_factors(table: Table) -> bool:
    """Return whether each move's factors by site have so few values that each value can have a draw of its own."""
    if table.swept_moves:
        return False
    for move in table.transitions:
        if move.factors is not None and len(np.unique(move.factors[move.factors > 0])) > _MOST_MASKED_FACTORS:
            return False
    return True


def grouped(moves: Sequence[Transition], key: Callable[[Transition], Hashable]) -> list[list[Transition]]:
    """Return the moves that share a key, in order of first appearance."""
    return [[moves[index] for index in indices] for indices in group_indices(moves, key)]
