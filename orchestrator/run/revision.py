"""Adapt a stored run to changed alternatives, a larger first stage, or a corrected model."""

import dataclasses
from dataclasses import dataclass
from typing import Any

import numpy as np

from orchestrator.inputs.alternatives import Alternatives
from orchestrator.model.binding import Binding
from orchestrator.procedures.base import Frequentist
from orchestrator.run.recovery import stored_answer
from orchestrator.store.identity import frames
from orchestrator.store.identity.manifest import Manifest
from orchestrator.store.identity.recognition import OF_CONDITION, StoredTable, pair_up
from orchestrator.store.local.course import read_course
from orchestrator.store.local.edition import Edition, stored_array
from orchestrator.store.results import read_result
from orchestrator.study.settings import Existing, Settings
from stopping.across import Order
from stopping.answer import Answer
from stopping.arrays import Ints
from stopping.validation import InputError


@dataclass(frozen=True, eq=False)
class Revision:
    """How a call goes on from the stored run."""

    edition: Edition = dataclasses.field(default_factory=Edition)
    carried: Ints | None = None  # as ``Settings.carried``
    news: str = ""  # what has changed, if this call begins an edition
    other_objects: bool = False  # whether alternatives or conditions that are objects came or went


@dataclass(frozen=True, eq=False)
class _Table:
    """The alternatives of one edition."""

    rows: StoredTable
    streams: Ints
    data: Existing | None


def revise(
    old: Manifest,
    new: Manifest,
    binding: Binding,
    data: Existing | None,
    accept_change: bool,
) -> Revision:
    """Complete the draft ``new``, or refuse it. Nothing is written."""
    edition, alternatives = Edition.of(old.settings, old.folder.path), binding.alternatives
    entries = [*old.document.get("earlier", ()), _entry(old)]
    rows = StoredTable(*frames.storable(alternatives, old.started_in_format))
    last, differs, across = _table(old, entries[-1]), old.differs_from(*rows), alternatives.across
    more_objects = False  # among pooled conditions
    if alternatives.conditions is not None:
        conditions = StoredTable(*frames.storable(alternatives.conditions, old.started_in_format))
        differs |= (others := old.differs_from(*conditions, "conditions"))
        rows = rows.crossed(conditions) if across.apart else rows
        if others and across.pooled:
            _refuse_other_conditions(old, conditions, binding)
            more_objects = bool(conditions.encodings)
    if alternatives.searched:
        return _same_search(old, new, alternatives, differs, accept_change)
    if not differs:
        new.keep_alternatives(old, alternatives)
        tables, streams = [last], last.streams
    else:
        new.take_alternatives(alternatives, old.started_in_format, beside=old)
        tables = [last, *(_table(old, entry) for entry in entries[-2::-1])]
        streams = _recognised(rows, tables, binding)
    known = streams >= 0
    if not known.any():
        what = "alternatives or conditions" if across.apart else "alternatives"
        raise old.other_run(f"other {what}: none of these is among them")
    _refuse_other_data(old, tables, streams, data)
    moved = not np.array_equal(streams, last.streams)
    raised = new.settings["n0"] > old.settings["n0"]
    reordered = across.pooled and new.settings["across"] != old.settings["across"]
    retry = False
    if _may_succeed_now(old, new, accept_change) and _has_failures(old, edition):
        edition = dataclasses.replace(edition, retried=edition.stamp + 1)
        new.settings["retried"] = edition.retried
        # Which others were stored depends on timing, so only those that counted begin an edition.
        retry = bool(stored_answer(old).failures.any())
    if "excluded" in old.settings and new.settings["retried"] == old.settings["retried"]:
        new.settings["excluded"] = old.settings["excluded"]
    new.keep_edition(old)
    if not (moved or raised or retry or reordered or _takes_another_path(old, new)):
        return Revision(edition, old.decoded("carried"), other_objects=more_objects)

    issued = max(edition.issued, len(last.streams))
    streams = np.where(known, streams, issued + np.cumsum(~known) - 1)
    issued += (k := alternatives.samples) - int(known.sum())
    used = np.zeros(issued, dtype=np.int64)
    if edition.number:
        earlier = stored_array(old.settings["edition"]["used"], old.folder.path)
        used[: len(earlier)] = earlier
    # Those that were run ahead depend on timing, so they wait. One that failed counts as used.
    answer = stored_answer(old)
    used[last.streams] = np.maximum(used[last.streams], answer.counts + answer.excluded)
    if answer.excluded.any() and new.settings["retried"] == old.settings["retried"]:
        lost = last.streams[answer.excluded].tolist()
        new.settings["excluded"] = sorted({*old.settings.get("excluded", ()), *lost})
    revised = dataclasses.replace(
        edition, number=edition.number + 1, streams=streams, issued=issued
    )
    orders = old.settings.get("edition", {}).get("orders", [])
    if reordered:  # the study begins again, and finds each stored output where the order meets it
        used[:], orders = 0, [*orders, old.settings["across"]]
        seed = new.settings["seed"]
        earlier_orders = edition.orders or (Order(old.decoded("across"), seed),)
        revised = dataclasses.replace(revised, orders=(*earlier_orders, Order(across, seed)))
    new.begin_edition(revised, used, entries if moved else entries[:-1], orders)
    removed = int(np.count_nonzero(~np.isin(last.streams, streams)))
    news = f"n0 is raised from {old.settings['n0']} to {new.settings['n0']}. " if raised else ""
    if moved:
        what = "pairs of an alternative and a condition" if across.apart else "alternatives"
        news += f"The {what} have changed: {known.sum():,} known, "
        news += f"{k - known.sum():,} new, {removed:,} removed. "
    news += "The replications that failed are tried again. " if retry else ""
    news += (
        "The conditions or their weights have changed. Stored outputs are used where they are due."
        if reordered
        else "The procedure starts over, and uses the stored outputs where it needs them."
        if new.has_procedure
        else f"The run goes on from {used[streams].sum():,} replications."
    )
    objects = bool(rows.encodings or last.rows.encodings)
    return Revision(revised, used[streams], news, (moved and objects) or more_objects)


def _same_search(
    old: Manifest, new: Manifest, space: Alternatives, differs: bool, accept_change: bool
) -> Revision:
    """A search goes on only in the same space, and toward the same end."""
    new.keep_alternatives(old, space)
    before, now = (each.document["alternatives"]["space"]["factors"] for each in (old, new))
    if differs or before != now or old.settings["across"] != new.settings["across"]:
        raise old.other_run("another space, or other conditions")
    before, now = (
        (list(asked.objectives.items()), {limit[:3] for limit in asked.limits})
        for asked in (old.question, new.question)
    )
    if before != now:
        raise old.other_run("other objectives or limits, which have steered its search")
    course, geometry = read_course(old.folder.records()), space.space
    ran = [each.designs for each in (*course.generations, course.cohort) if each is not None]
    if geometry and not all(geometry.allowed(designs).all() for designs in ran):
        raise old.other_run("a filter that passed alternatives which this one refuses")
    edition = old.folder.edition()
    if _may_succeed_now(old, new, accept_change) and _has_failures(old, edition):
        edition = dataclasses.replace(edition, retried=edition.stamp + 1)
        new.settings["retried"] = edition.retried
    # A race stores no steps, so under other settings it would go back to its last cohort.
    new.settings["carried"], carried = old.settings["carried"], old.decoded("carried")
    if course.cohort is not None and not new.has_settings_of(old):
        answer = stored_answer(old)
        if answer.search is not None and answer.search.raced:
            used = answer.counts + answer.excluded
            if carried is not None:
                used[: len(carried)] = np.maximum(used[: len(carried)], carried)
            new.settings["carried"] = new.encode(carried := used)
    return Revision(edition, carried)


def _takes_another_path(old: Manifest, new: Manifest) -> bool:
    """A procedure stores no steps and follows none, so only an edition keeps how far a run is.

    Normal outputs that cannot fail hold no surprise, and such a run goes as in every release.
    """
    plain = all(
        m.settings["assume_normal"] and m.settings["on_error"] == "stop" for m in (old, new)
    )
    return (old.has_procedure or new.has_procedure) and not (plain or new.has_settings_of(old))


def after_removal(answer: Answer, settings: Settings) -> Answer:
    """Rows that were kept for their good outputs are a lucky sample.

    A posterior does not mind why it is shown a row. A promise for the worst case does.
    """
    notes = answer.notes
    if isinstance(settings.stop, Frequentist):
        notes += (
            "Alternatives were removed from this run. If their outputs had a part in that choice, "
            "the procedure's promise does not hold for those that were kept; use a new folder and "
            "another seed.",
        )
    return dataclasses.replace(answer, notes=notes, worst_case=None)


def _entry(manifest: Manifest) -> dict[str, Any]:
    """What later editions must remember of this one, to know a row that comes back."""
    return {
        "alternatives": manifest.document["alternatives"],
        "streams": manifest.settings.get("edition", {}).get("streams"),
        "data": manifest.settings["data"],
    }


def _table(manifest: Manifest, entry: dict[str, Any]) -> _Table:
    about, streams = entry["alternatives"], entry["streams"]
    rows = _rows(manifest, about)
    if manifest.decoded("across").apart:
        rows = rows.crossed(_rows(manifest, about["conditions"]))
    return _Table(
        rows,
        stored_array(streams, manifest.folder.path) if streams else np.arange(len(rows.frame)),
        manifest.decode(entry["data"]),
    )


def _rows(manifest: Manifest, about: dict[str, Any]) -> StoredTable:
    return StoredTable(manifest.stored_frame(about), about["encodings"])


def _read(binding: Binding, tables: list[StoredTable], *, of_conditions: bool = False) -> list[str]:
    """The columns of these tables that the model would be given."""
    names = dict.fromkeys(name for each in tables for name in each.frame.columns)
    own = [n for n in names if not n.startswith(OF_CONDITION) and n != frames.NAMES]
    met = [n.removeprefix(OF_CONDITION) for n in names if n.startswith(OF_CONDITION)]
    met = binding.columns_read([n for n in met if n != frames.NAMES], of_conditions=True)
    return binding.columns_read(own, of_conditions=of_conditions) + [OF_CONDITION + n for n in met]


def _refuse_other_conditions(old: Manifest, now: StoredTable, binding: Binding) -> None:
    """Pooled conditions are known by their positions, so further ones must follow the others."""
    then = _rows(old, old.document["alternatives"]["conditions"])
    columns, count = _read(binding, [then, now], of_conditions=True), len(then.frame)
    first = np.arange(len(now.frame)) < count
    before, after = pair_up(then, now, columns, np.ones(count, np.bool_), first)
    if len(kept := before[before == after]) < count:
        at = int(np.setdiff1d(np.arange(count), kept)[0])
        raise InputError(
            f"The run in {old.folder.path} has {count:,} conditions, and the one at position "
            f"{at:,} is now changed, moved or gone. Keep them as they were and add further ones "
            "at the end, or use a new folder."
        )


def _recognised(rows: StoredTable, tables: list[_Table], binding: Binding) -> Ints:
    """Each row's stream, or -1. An output holds only if all that the model reads is unchanged.

    The other columns, a name among them, choose between rows that are alike to the model.
    """
    streams = np.full(len(rows.frame), -1)
    for also in (list(rows.frame.columns), [frames.NAMES, OF_CONDITION + frames.NAMES], []):
        for table in tables:
            own, others = list(rows.frame.columns), list(table.rows.frame.columns)
            columns = _read(binding, [rows, table.rows])
            columns += [name for name in also if name in own and name in others]
            if (streams >= 0).all():
                return streams
            free = ~np.isin(table.streams, streams)
            then, now = pair_up(table.rows, rows, columns, free, streams < 0)
            streams[now] = table.streams[then]
    return streams


def _refuse_other_data(
    old: Manifest, tables: list[_Table], streams: Ints, data: Existing | None
) -> None:
    """A row's replications are numbered on from its existing data, and could be among new data."""
    open_ = streams >= 0
    for table in tables:
        _, now, then = np.intersect1d(streams, table.streams, return_indices=True)
        now, then = now[open_[now]], then[open_[now]]
        open_[now] = False
        before, after = _existing(table.data, then), _existing(data, now)
        if not all(
            np.array_equal(before[name], after[name]) for name in before.keys() & after.keys()
        ):
            raise old.other_run("other existing data")


def _existing(data: Existing | None, at: Ints) -> dict[str | None, Any]:
    """Of these rows: each output's moments, and under None their counts."""
    moments = {} if data is None else {name: each.take(at) for name, each in data.moments.items()}
    counts = next((each.n for each in moments.values()), np.zeros(len(at)))
    return {None: counts, **{name: [each.mean, each.m2] for name, each in moments.items()}}


def _may_succeed_now(old: Manifest, new: Manifest, accept_change: bool) -> bool:
    if old.settings["on_error"] == "stop":
        return False
    timeouts = {each.document["options"]["timeout"] for each in (old, new)}
    gave_up = (result := read_result(old)) is not None and result.reason == "failed"
    other_way = new.settings["on_error"] != old.settings["on_error"]
    # A replication may have failed for lack of an output that the question no longer needs.
    needs_less = not set(old.question.outputs) <= set(new.question.outputs)
    return accept_change or other_way or len(timeouts) > 1 or gave_up or needs_less


def _has_failures(manifest: Manifest, edition: Edition) -> bool:
    headers = (header for header, _ in manifest.folder.records() if "failures" in header)
    return any(header["edition"] >= edition.retried for header in headers)
