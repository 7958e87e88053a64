"""Count the **events** of a lattice gas, which are the happenings of its named moves.

Two moves with different names can make the same change, as when a particle on the last site leaves by the exit or by
detaching. So the rows before and after an attempt do not tell which it was, and its random word is looked at again.
Each name has a count of its own, after those of passages.py.
"""

from collections.abc import Sequence
from dataclasses import dataclass, fields
from functools import cached_property

from jax import Array

from jaxladder.engine.lattice import LatticeRule
from jaxladder.engine.passages import Increment, PassageCounter, Rows
from jaxladder.engine.rule import Rule
from jaxladder.models.moves import any_of


@dataclass(frozen=True)
class CountingRule(LatticeRule):
    """A lattice's rule whose counter counts events too. Its dynamics are the same to the last bit."""

    only_events: bool = False
    """Whether the counts of passages stay at 0, which saves a run that has no use for them much of its time."""

    @classmethod
    def like(cls, rule: Rule, only_events: bool = False) -> "CountingRule":
        """Return the rule that counts the events of this one."""
        assert isinstance(rule, LatticeRule)
        arguments = {field.name: getattr(rule, field.name) for field in fields(LatticeRule)}
        return cls(**arguments, only_events=only_events)

    @cached_property
    def counter(self) -> "EventCounter":
        return EventCounter(self.table, self.pack, self.stagger, self)

    def events(self, window: Rows, words: Sequence[Array], limits: Sequence[Array]) -> list[Array]:
        """Return, for each name, a bit mask of the ladders in which `attempt` makes a move of that name.

        The arguments are those of `attempt`, and rule.py defines them.
        """
        (word,) = words
        row_at = dict(zip(self.reads, window, strict=True))

        def read(column: int, plane: int) -> Array:
            return row_at[column][plane]

        masks_by_name: dict[str, list[Array]] = {name: [] for name in self.table.move_names}
        for moves, trying in self.draws.picks(word, limits):
            for move in moves:
                if move.name:
                    masks_by_name[move.name].append(trying & self._can_happen(move, read))
        return [any_of(masks) for masks in masks_by_name.values()]


@dataclass(frozen=True)
class EventCounter(PassageCounter):
    """What finds the passages and the events of one attempt."""

    rule: CountingRule

    @property
    def size(self) -> int:
        return super().size + self.pack * len(self.table.move_names)

    @property
    def first_row(self) -> int:
        return 0  # An event can happen at any row.

    @property
    def increments(self) -> list[Increment]:
        counts = range(super().size // self.pack, self.size // self.pack)
        of_events = [Increment(count, 1) for count in counts]
        return of_events if self.rule.only_events else [*super().increments, *of_events]

    def events(self, window: Rows, words: Sequence[Array], limits: Sequence[Array]) -> list[Array]:
        return self.rule.events(window, words, limits)

    def masks(self, before: Rows, after: Rows, events: Sequence[Array], row: Array) -> list[Array]:
        return list(events) if self.rule.only_events else super().masks(before, after, events, row)

    def events_in(self, passages: Array) -> Array:
        """Return the numbers of events by (name, ladder), from a pack's array of passages."""
        return passages[super().size :].reshape(-1, self.pack)
