"""List existing outputs by replication, paired if they shared their random numbers."""

from collections.abc import Callable

import numpy as np

from orchestrator.tables import pairing
from orchestrator.tables.layouts.matching import same_names
from orchestrator.tables.layouts.profile import floats
from orchestrator.tables.outputs import Outputs
from orchestrator.tables.pairing import Pairing
from stopping.answer import Answer
from stopping.arrays import Floats, Ints
from stopping.observed import Observed
from stopping.validation import InputError


def observed_in(
    read: Outputs, names: list[str], paired: Pairing | None, owner: Ints | None = None
) -> Observed:
    """``names`` are those of the output that was read, and of any others that are asked about.

    ``owner`` gives each output another alternative than it was read with.
    """
    samples, (name, *asked) = read.samples, names
    if samples is None:
        rows, values = np.empty(0, np.int64), {name: np.empty(0)}
        k, earlier = len(read.moments.n), {name: read.moments}
        return Observed(
            k=k, alternative=rows, replication=rows, values=values, paired=False, earlier=earlier
        )
    owner = samples.owner if owner is None else owner
    number = np.arange(len(owner)) - owner.searchsorted(owner)
    number = number if paired is None else paired.replication
    order = np.lexsort((number, owner))
    order = order[number[order] >= 0]
    others: dict[str, Floats] = {}
    columns = {} if samples.others is None else dict(samples.others.items())
    spelt = {column: wanted for wanted, column in same_names(asked, columns).items()}
    for column, cells in columns.items():
        if column in spelt or cells.nunique() > 1:  # or it is a setting that they all share
            others[spelt.get(column, str(column))] = floats(cells)[order]
    return Observed(
        k=len(samples.count),
        alternative=owner[order],
        replication=number[order],
        values={name: samples.values[order]} | {n: others[n] for n in sorted(others) if n != name},
        paired=paired is not None,
    )


def correlation_note(
    read: Outputs, merit: Floats, if_paired: Callable[[Pairing], Answer]
) -> tuple[str, ...]:
    """What pairing would give, if the outputs look as if they had shared their random numbers."""
    if (found := pairing.among_leaders(read.samples, merit)) is None:
        return ()
    paired, correlation = found
    try:
        gives = f" That would give: {if_paired(paired).promise}."
    except InputError:
        gives = ""
    harm = "wastes evidence" if correlation > 0 else "understates the risk"
    return (
        f"The leading alternatives' outputs with the same {paired.by} have a correlation of "
        f"{correlation:.2f}, but were taken as independent, which {harm}. If they shared their "
        f"seeds, give crn=True (--crn).{gives}",
    )
