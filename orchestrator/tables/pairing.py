"""Pair existing outputs of different alternatives that used the same random numbers."""

from dataclasses import dataclass

import numpy as np
import pandas as pd

from orchestrator.tables.layouts.account import listing
from orchestrator.tables.layouts.asking import Unclear
from orchestrator.tables.layouts.samples import Samples
from orchestrator.tables.layouts.vocabulary import SEED, named
from stopping.arrays import Floats, Ints, best_first
from stopping.validation import InputError

_FEWEST = 3  # replications that all alternatives must share
_SORTED = 8  # outputs in rising or falling order are no accident from this many on
_STRONG = 0.5  # a correlation that halves the variance of a difference
_SURE = 3.0  # standard errors by which it must show
_LEADERS = 5


@dataclass(frozen=True, eq=False)
class Pairing:
    """Each output's replication, numbered so that every alternative has the first so many."""

    replication: Ints  # -1 for an output that cannot be paired
    by: str  # what was matched, for the user

    @property
    def cautions(self) -> tuple[str, ...]:
        left = int((self.replication < 0).sum())
        said = (
            f"{left:,} of the {len(self.replication):,} outputs were left out, as other "
            f"alternatives lack their {self.by}. Run the missing replications to use them all."
        )
        return (said,) if left else ()


def pair(samples: Samples | None) -> Pairing:
    """By the columns that name the replication, or else by its place in a wide table."""
    if samples is None:
        raise InputError(
            "Pairing (crn) needs each replication's output, and a summary has only means and "
            "spreads. Give the replications, or leave crn out."
        )
    owner = samples.owner
    keys, by = _keys(samples)
    if pd.DataFrame({"owner": owner, "key": keys}).duplicated().any():
        raise InputError(
            f"The outputs cannot be paired by their {by}, as an alternative has the same one "
            "twice. Name the columns that tell them apart with replication (--replication)."
        )
    # The most widely shared come first, so that an alternative with fewer has the first ones.
    rank = np.argsort(np.argsort(-np.bincount(keys), kind="stable"))[keys]
    order = np.lexsort((rank, owner))
    place = np.empty_like(rank)
    place[order] = np.arange(len(rank)) - owner.searchsorted(owner)
    replication = np.where(rank == place, rank, -1)
    shared = np.bincount(owner[replication >= 0], minlength=len(samples.count))
    if (shared < np.minimum(samples.count, _FEWEST)).any():
        raise InputError(
            f"The outputs cannot be paired by their {by}: fewer than {_FEWEST} are common to all "
            "alternatives, in all of any conditions that are kept apart. If each alternative or "
            "condition had its own random numbers, leave crn out."
        )
    placed = samples.others is None and (samples.numbering is None or samples.numbering.empty)
    if placed and all(_is_sorted(samples.values[part]) for part in samples.parts()):
        raise InputError(
            "Each alternative's outputs are in order of size, so their places no longer show "
            "which shared their random numbers. Give them in the order in which they were run."
        )
    return Pairing(replication, by)


def _keys(samples: Samples) -> tuple[Ints, str]:
    """A number for each output, which is equal where the random numbers were."""
    if samples.others is None and not samples.across:  # side by side, or lists
        return pd.factorize(samples.rows)[0], "place in the table"
    numbering = samples.numbering
    assert numbering is not None
    if samples.across:
        return pd.factorize(numbering.iloc[:, 0])[0], "column"
    seeds = named(numbering, SEED)
    names = [name for name in numbering if name in seeds or not numbering[name].is_unique]
    if not names:
        raise Unclear(
            "Pairing (crn) needs a column that has the same value in rows that shared their random "
            "numbers. Name it with replication (--replication), or leave crn out.",
            [(f"it is {name!r}", {"replication": [name]}) for name in samples.could_pair],
        )
    owner = samples.owner
    for size in range(1, len(names) + 1):  # the first that tell an alternative's outputs apart
        groups = numbering.groupby(names[:size], sort=False, dropna=False, observed=True)
        keys = groups.ngroup().to_numpy(np.int64)
        if pd.Index(keys * len(samples.count) + owner).is_unique:
            break
    return keys, listing(names[:size])


def _is_sorted(values: Floats) -> bool:
    steps = np.diff(values)
    return bool(np.count_nonzero(steps) >= _SORTED - 1 and (min(steps) >= 0 or max(steps) <= 0))


def among_leaders(samples: Samples | None, merit: Floats) -> tuple[Pairing, float] | None:
    """The pairing, and the leader's mean correlation with the next, if it is strong and sure."""
    if samples is None or len(merit) < 2:
        return None
    try:
        paired = pair(samples)
    except InputError:
        return None
    replication, starts = paired.replication, samples.starts
    leaders = best_first(np.nan_to_num(merit, nan=-np.inf))[:_LEADERS]
    parts = [slice(starts[i], starts[i] + samples.count[i]) for i in leaders]
    rows = [pd.Series(samples.values[p], replication[p]).drop(-1, errors="ignore") for p in parts]
    table = pd.concat(rows, axis=1, ignore_index=True).dropna()
    found = table.corr().iloc[0, 1:].dropna().to_numpy().clip(-0.999999, 0.999999)
    if not len(found) or len(table) <= _FEWEST:
        return None
    fisher = float(np.arctanh(found).mean())  # for independent outputs its variance is 1 / (n - 3)
    clear = abs(fisher) * np.sqrt(len(found) * (len(table) - 3)) > _SURE
    return (paired, float(np.tanh(fisher))) if clear and abs(np.tanh(fisher)) >= _STRONG else None
