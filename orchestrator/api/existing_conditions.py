"""Arrange a table of existing outputs by alternative and condition, for ``analyze``."""

import contextlib
from collections.abc import Callable
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
import pandas as pd

from orchestrator.api import pairs
from orchestrator.api.provenance import AS_THEY_ARE, RunFacts
from orchestrator.inputs.alternatives import OBJECTS, Alternatives
from orchestrator.inputs.conditions import CONDITION, Conditions, checked, under
from orchestrator.tables.layouts.account import listing
from orchestrator.tables.layouts.asking import Unclear
from orchestrator.tables.layouts.matching import column_for
from orchestrator.tables.layouts.vocabulary import SEED, named
from orchestrator.tables.outputs import Outputs, as_frame, is_by_name
from orchestrator.tables.pairing import Pairing
from stopping.across import Order
from stopping.arrays import Ints
from stopping.measures import UNNAMED
from stopping.observed import Observed
from stopping.validation import InputError

Reader = Callable[[Any, dict[str, Any]], Outputs]  # from the data, and the options that describe it
_RANDOM_PART = (
    "Some alternatives lack some of the {}. Those that they have are taken to be a random part; if "
    "the others are missing because they are hard or slow, the promise does not hold."
)


@dataclass(frozen=True, eq=False)
class Arranged:
    """A reading, with the sample and the replication that each of its outputs stands for."""

    read: Outputs
    alternatives: Alternatives  # with their conditions
    alternative: Ints  # of each one that was read
    condition: Ints  # likewise; or of each output, if the conditions were read as replications
    order: Order | None = None
    replication: Ints | None = None  # of each output, if conditions are pooled; -1 if it is unused
    notes: tuple[str, ...] = ()

    @property
    def place(self) -> Ints:
        """The sample of each alternative that was read."""
        width = self.alternatives.across.width
        return self.alternative * width + (self.condition if self.order is None else 0)

    @property
    def reading(self) -> str:
        """A sentence for the account of how the table was read."""
        across, table = self.alternatives.across, self.alternatives.conditions
        assert table is not None
        said = f"Of these columns, {listing(list(table.frame))} gives the {across.words}."
        if across.weights is None:
            return said
        shares = [f"{table.label(c)}: {w:.3g}" for c, w in enumerate(across.weights[:8])]
        return f"{said} Weights: {'; '.join(shares)}{'; ...' * (across.count > 8)}."

    def observed(self, names: list[str], paired: Pairing | None) -> Observed:
        """By sample. ``names`` are as ``pairs.observed_in`` takes them."""
        if self.replication is None:
            return pairs.observed_in(self.read, names, paired).renumbered(self.place)
        assert self.read.samples is not None
        owner = self.alternative[self.read.samples.owner]
        found = pairs.observed_in(self.read, names, Pairing(self.replication, ""), owner)
        return replace(found, k=len(self.alternatives))


def arranged(
    data: Any, given: Any, options: dict[str, Any], reader: Reader, *, crn: bool
) -> Arranged:
    """Raises ``InputError`` if the outputs cannot answer a question across these conditions."""
    given = checked(given)
    names = [given.table] if isinstance(given.table, str) else given.table
    listed = isinstance(names, list | tuple) and names and all(isinstance(n, str) for n in names)
    if not listed or is_by_name(data):
        raise InputError(
            "For analyze, data must be a table, and Conditions takes a list of its columns: those "
            "that name the condition."
        )
    frame = as_frame(data).copy(deep=False)
    frame.attrs.pop("conditions", None)
    names = [*names, given.weights] if isinstance(given.weights, str) else names
    names = list(dict.fromkeys(column_for(frame, "conditions", name) for name in names))
    for name in (name for name in names if frame[name].isna().any()):
        raise InputError(f"The column {name!r} names the condition, but is empty in some rows.")
    read = _read(frame, names, given.across, options, reader)
    as_factors = set(names) <= set(read.alternatives)
    own = read.alternatives.drop(columns=names, errors="ignore")
    if own.empty:
        raise InputError(
            f"Besides {listing(names)}, no column names an alternative. Say which with by (--by)."
        )
    if not as_factors and (read.samples is None or read.samples.numbering is None):
        raise InputError(f"across={given.across!r} needs a row for each replication's output.")
    beside: Any = read.alternatives if as_factors or not read.samples else read.samples.numbering
    # A row that names a condition and has no output yet is one of the conditions all the same.
    waiting = frame.loc[frame.drop(columns=names).isna().all(axis=1), names]
    (alternative, own), (condition, table) = map(
        _distinct, (own, pd.concat([beside[names], waiting]))
    )
    condition = condition[: len(beside)]
    weights = names[-1] if isinstance(given.weights, str) else given.weights
    if isinstance(given.weights, str) and names[1:] and table.duplicated(names[:-1]).any():
        raise InputError(f"The column {weights!r} has more than one weight for a condition.")
    given = Conditions(table, given.across, weights)
    if (run := RunFacts.of(frame)) is not None and run.conditions:
        given, condition, doubts = _as_in_run(run, given, condition)
        read = replace(read, doubts=(*read.doubts, *map(Unclear, doubts)))
    alternatives = under(Alternatives.of(own), given)
    found = Arranged(read, alternatives, alternative, condition)
    return _in_order(found, crn=crn) if alternatives.across.pooled else _complete(found)


def _as_in_run(
    run: RunFacts, given: Conditions, condition: Ints
) -> tuple[Conditions, Ints, list[str]]:
    """A stored run's conditions in its own order and with its weights, and what is in doubt."""
    table, weights, wanted, doubts = given.table, given.weights, run.conditions, []
    by_position = list(table) == [CONDITION] and table[CONDITION].isin(range(wanted)).all()
    if by_position:  # they first appear in a seeded order, which no list of weights means
        order = np.argsort(table[CONDITION].to_numpy())
        table, condition = table.iloc[order].reset_index(drop=True), np.argsort(order)[condition]
    present = len(table)
    if given.across == "average" and weights is None and run.weights is not None:
        if by_position:
            weights = np.array(run.weights)[table[CONDITION].to_numpy(np.int64)]
            present, wanted = int(np.count_nonzero(weights)), int(np.count_nonzero(run.weights))
        else:
            doubts.append(
                "The run that made these outputs had weights, and here all conditions count alike. "
                f"Give weights, or name only its column {CONDITION!r}. {AS_THEY_ARE}"
            )
    if present < wanted:
        doubts.append(
            f"The run that made these outputs had {wanted:,} conditions, and only {present:,} are "
            f"here. For an answer about them all, load or resume the run. {AS_THEY_ARE}"
        )
    return Conditions(table, given.across, weights), condition, doubts


def _read(
    frame: pd.DataFrame, names: list[Any], across: str, options: dict[str, Any], reader: Reader
) -> Outputs:
    """Conditions are read as factors if a pair has several outputs, and else as replications."""
    by, numbers = (np.ravel(options[name] or ()).tolist() for name in ("by", "replication"))

    def as_replications() -> Outputs:
        given = options | {"replication": list(dict.fromkeys([*names, *numbers]))}
        return reader(*_without_gaps(frame, names, given, reader))

    def as_factors() -> Outputs:
        first = None if by else reader(frame, options)
        own = by if first is None else list(first.alternatives)
        if first is not None and set(names) <= set(own):
            return first
        read = reader(frame, options | {"by": list(dict.fromkeys([*own, *names]))})
        # The user did not say ``by``, so what was in doubt without it still is.
        doubts = [d for d in (first.doubts if first else ()) if not _is_about(d.problem, names)]
        return replace(read, doubts=(*doubts, *read.doubts))

    if across != "average":
        return as_replications() if across == "cases" else as_factors()
    try:
        read = as_factors()
    except InputError as error:
        try:
            return as_replications()
        except InputError:
            raise error from None
    return read if read.moments.n.max() > 1 else as_replications()


def _is_about(problem: str, names: list[Any]) -> bool:
    return any(repr(name) in problem for name in names)


def _without_gaps(
    frame: pd.DataFrame, names: list[Any], options: dict[str, Any], reader: Reader
) -> tuple[pd.DataFrame, dict[str, Any]]:
    """A table with a column for each alternative, and empty cells, as one with a row an output."""
    with contextlib.suppress(InputError):
        if frame.isna().to_numpy().any() and options["by"] is None:
            read = reader(frame.dropna(), options)
            wide = read.alternatives.iloc[:, 0].tolist()
            if read.samples and read.samples.others is None and set(wide) <= set(frame):
                kept = [name for name in frame if name in {*names, *(options["where"] or ())}]
                long = frame.melt(kept, wide, OBJECTS, UNNAMED).dropna(subset=UNNAMED)
                return long, options | {"layout": "long", "by": OBJECTS, "replication": names}
    return frame, options


def _visits(found: Arranged, owner: Ints, condition: Ints, *, crn: bool) -> Ints:
    """Each output's turn among those of its pair: by its replication, and never by its row.

    Rows may have been sorted by their outputs, which would pair the best with the best.
    """
    samples, conditions = found.read.samples, found.alternatives.conditions
    assert samples is not None
    assert conditions is not None
    rows = pd.DataFrame({"owner": owner, "condition": condition})
    numbering = pd.DataFrame() if samples.numbering is None else samples.numbering
    names = [name for name in numbering if name not in conditions.frame]
    codes = {name: pd.factorize(numbering[name], sort=True)[0] for name in names}
    shared = named(numbering[names], SEED) or (names if crn else [])
    if shared and found.alternatives.across.meaning == "average":
        _refuse_shared(rows.assign(**{f"_{j}": codes[n] for j, n in enumerate(shared)}), shared)
    turn = np.lexsort((np.random.default_rng(0).permutation(len(rows)), *reversed(codes.values())))
    visit: Ints = rows.iloc[turn].groupby(["owner", "condition"]).cumcount().sort_index().to_numpy()
    return visit


def _refuse_shared(rows: pd.DataFrame, names: list[Any]) -> None:
    if rows.drop_duplicates().duplicated(rows.columns.drop("condition")).any():
        raise InputError(
            f"The same {listing(names)} was used in several conditions, so those outputs are not "
            "independent replications of an average. Average over the conditions within each, and "
            "analyse that without conditions; step='mean' does so for equal weights."
        )


def _distinct(rows: pd.DataFrame) -> tuple[Ints, pd.DataFrame]:
    """Each row's position among the distinct ones, and those in the order of their coming."""
    codes = rows.groupby(list(rows), sort=False, dropna=False, observed=True).ngroup().to_numpy()
    table = rows.iloc[np.unique(codes, return_index=True)[1]].reset_index(drop=True)
    table.attrs = {}
    return codes.astype(np.int64), table


def _complete(found: Arranged) -> Arranged:
    table = found.alternatives
    if len(missing := np.setdiff1d(np.arange(table.samples), found.place)):
        raise InputError(
            f"across={table.across.meaning!r} needs outputs of every alternative in every "
            f"condition, but there are none of {table.sample_label(int(missing[0]))}"
            + f", nor of {len(missing) - 1:,} more such pairs" * (len(missing) > 1)
            + ". Run those, or leave out that alternative or condition."
        )
    return found


def _in_order(found: Arranged, *, crn: bool) -> Arranged:
    """Outputs are taken as a run would have made them, for as long as each alternative has them."""
    samples, across = found.read.samples, found.alternatives.across
    if samples is None:
        raise InputError(f"across={across.meaning!r} needs each replication's output.")
    owner, condition = found.alternative[samples.owner], found.condition
    if set(found.alternatives.frame) < set(found.read.alternatives):
        condition = condition[samples.owner]
    visit = _visits(found, owner, condition, crn=crn)
    if across.finite and len(twice := np.flatnonzero(visit)):
        assert found.alternatives.conditions is not None
        raise InputError(
            f"{found.alternatives.label(owner[twice[0]])} has more than one output for the case "
            f"{found.alternatives.conditions.label(condition[twice[0]])}. Name every column that "
            "tells cases apart, or use across='average'."
        )
    shared = np.bincount(condition[visit == 0], minlength=across.count)
    seeded = Order(replace(across, weights=None), 0).of(np.arange(across.count))[0]
    order = Order(across, 0, seeded[np.argsort(-shared[seeded], kind="stable")])
    number = order.replication(condition, visit, len(owner))
    rows = np.lexsort((number, owner))
    rows = rows[number[rows] >= 0]
    unbroken = rows[number[rows] == np.arange(len(rows)) - owner[rows].searchsorted(owner[rows])]
    replication = np.full(len(owner), -1)
    replication[unbroken] = number[unbroken]
    notes = [_RANDOM_PART.format(across.words)] * bool(shared.min() < len(found.alternatives))
    if unused := len(owner) - len(unbroken):
        why = "other alternatives lack them" if across.finite else "they are out of proportion"
        notes.append(
            f"{unused:,} of the {len(owner):,} outputs were left out, as {why}. All alternatives "
            "must meet the conditions alike; by_condition says which to run next."
        )
    return replace(found, order=order, replication=replication, notes=tuple(notes))
