"""Define which ranks to select, such as the best m (Görder and Kolonko 2018, section 3.1)."""

import re
from collections.abc import Iterable
from dataclasses import dataclass
from itertools import islice

import numpy as np

from stopping.arrays import Floats, Ints, best_first, ranges
from stopping.validation import InputError, whole

_MOST_RANKS = 1_000_000
_FORMS = "a number m for the best m, 'median', 'ranking', or Ranks([1, 2, 5])"


@dataclass(frozen=True, init=False)
class Ranks:
    """Select the alternatives that hold these ranks, 1 being the best.

    With ``ordered=True`` the promise also covers their order among themselves.
    """

    ranks: tuple[int, ...]
    ordered: bool

    def __init__(self, ranks: Iterable[int], *, ordered: bool = False) -> None:
        if isinstance(ranks, str | bytes) or not isinstance(ranks, Iterable):
            raise InputError(
                f"Ranks takes a list of ranks, such as Ranks([1, 2, 3]), not {ranks!r}."
            )
        given = list(islice(ranks, _MOST_RANKS + 1))
        if not 0 < len(given) <= _MOST_RANKS:
            raise InputError(f"Ranks takes from 1 to {_MOST_RANKS:,} ranks.")
        if not isinstance(ordered, bool | np.bool_):
            raise InputError(f"ordered must be True or False, not {ordered!r}.")
        distinct = {whole("A rank", rank, 1, "The best has rank 1.") for rank in given}
        object.__setattr__(self, "ranks", tuple(sorted(distinct)))
        object.__setattr__(self, "ordered", bool(ordered))


def parse_target(text: str, *, ordered: bool = False) -> int | str | Ranks:
    """The target written as ``3`` (the best three), ``1-3``, ``1,2,5``, ``median``, ``ranking``."""
    word = text.strip().lower()
    if word in ("median", "ranking"):
        return word
    ranks: list[int] = []
    for part in word.split(","):
        match = re.fullmatch(r"\s*([0-9]{1,9})\s*(?:-\s*([0-9]{1,9})\s*)?", part)
        if not match or not 0 < int(match[1]) <= int(match[2] or match[1]):
            raise InputError(
                f"Cannot read the target {text!r}. Write 3 for the best three, ranks such as 2-4 "
                "or 1,2,5 (the best has rank 1), median, or ranking."
            )
        ranks += range(int(match[1]), int(match[2] or match[1]) + 1)[: _MOST_RANKS + 1 - len(ranks)]
    if not word.isdigit():
        return Ranks(ranks, ordered=ordered)
    return Ranks(range(1, ranks[0] + 1), ordered=True) if ordered else ranks[0]


@dataclass(frozen=True, eq=False)
class Target:
    """A target among k alternatives, as places (ranks less one) cut into consecutive tiers.

    A selection is correct if every alternative beats all those in later tiers. The paper relates
    only neighbours in an ordered target. That lets a tolerance add up along the chain, so here
    every pair of tiers is related.
    """

    places: Ints  # those selected, ascending
    edges: Ints  # tier t holds the places from edges[t] to edges[t + 1] - 1
    ordered: bool

    @classmethod
    def of(cls, target: object, k: int, *, limited: bool = False) -> "Target":
        """What the user's ``target=`` means for k alternatives, which may be ``limited``."""
        places, ordered = _places(target, k)
        ordered = ordered and len(places) > 1
        if len(places) == k > 1 and not ordered and not limited:
            raise InputError(
                f"The target selects all {k:,} alternatives, which needs no simulation. "
                "Ask for fewer, or for the target 'ranking' to put them in order."
            )
        starts = ends = places
        if not ordered:
            apart = np.diff(places) > 1
            starts, ends = places[np.append(True, apart)], places[np.append(apart, True)]
        return cls(places, np.unique(np.concatenate(([0, k], starts, ends + 1))), ordered)

    @property
    def k(self) -> int:
        return int(self.edges[-1])

    @property
    def depth(self) -> int:
        """The last place that is selected."""
        return int(self.places[-1])

    @property
    def leading(self) -> bool:
        """Whether the places are the first so many."""
        return int(self.places[-1]) == len(self.places) - 1

    @property
    def single_best(self) -> bool:
        return int(self.places[-1]) == 0

    @property
    def pair_count(self) -> int:
        return int(np.diff(self.edges) @ (self.k - self.edges[1:]))

    def pairs(self, most: int) -> tuple[Ints, Ints]:
        """The related places, earlier and later.

        If there are over ``most``, each place is paired only with the nearest across its tier's
        two edges.
        """
        place, sizes = np.arange(self.k), np.diff(self.edges)
        start, end = np.repeat(self.edges[:-1], sizes), np.repeat(self.edges[1:], sizes)
        if self.pair_count <= most:
            return np.repeat(place, self.k - end), ranges(end, self.k - end)
        reach = max(1, most // (2 * self.k))
        down, up = np.minimum(self.k - end, reach), np.minimum(start, reach)
        earlier = np.concatenate((np.repeat(place, down), ranges(start - up, up)))
        later = np.concatenate((ranges(end, down), np.repeat(place, up)))
        keys = np.unique(earlier * self.k + later)
        return keys // self.k, keys % self.k

    def among(self, count: int) -> "Target":
        """As far as the first ``count`` places go."""
        edges = np.append(self.edges[self.edges < count], count)
        return Target(self.places[self.places < count], edges, self.ordered)

    def tiers(self) -> Ints:
        """The tier of each place."""
        return np.repeat(np.arange(len(self.edges) - 1), np.diff(self.edges))

    def select(self, score: Floats) -> tuple[int, ...]:
        """The positions that fill the target, in rank order, if a larger ``score`` is better."""
        return tuple(best_first(score)[self.places].tolist())


def _places(target: object, k: int) -> tuple[Ints, bool]:
    if isinstance(target, str) and target in ("median", "ranking"):
        return (np.arange(k), True) if target == "ranking" else (np.array([(k - 1) // 2]), False)
    if isinstance(target, Ranks):
        last = target.ranks[-1]
    elif isinstance(target, Iterable):
        raise InputError(f"target must be {_FORMS}, not {target!r}.")
    else:
        last = 1 if target is None else whole("target", target, 1, f"Give {_FORMS}.")
    if last > k:
        raise InputError(
            f"The target reaches rank {last:,}, but the number of alternatives is only {k:,}."
        )
    if isinstance(target, Ranks):
        return np.array(target.ranks) - 1, target.ordered
    return np.arange(last), False
