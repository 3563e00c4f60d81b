"""Carrying a stored run over to other alternatives, a larger first stage, or a mended model."""

import dataclasses
from dataclasses import dataclass
from typing import Any

import numpy as np

from orchestrator.model.binding import Binding
from orchestrator.procedures.base import Frequentist
from orchestrator.run.recovery import stored_answer
from orchestrator.store.identity import frames
from orchestrator.store.identity.manifest import Manifest
from orchestrator.store.identity.recognition import StoredTable, pair_up
from orchestrator.store.local.edition import Edition, stored_array
from orchestrator.store.results import read_result
from orchestrator.study.settings import Existing, Settings
from stopping.answer import Answer
from stopping.arrays import Ints


@dataclass(frozen=True, eq=False)
class Revision:
    """How a call goes on from the stored run."""

    edition: Edition = dataclasses.field(default_factory=Edition)
    carried: Ints | None = None  # as ``Settings.carried``
    news: str = ""  # what has changed, if this call begins an edition
    other_objects: bool = False  # whether alternatives that are Python objects came or went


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
    last = _table(old, entries[-1])
    if not old.differs_from(*rows):
        new.keep_alternatives(old, alternatives.origin)
        tables, streams = [last], last.streams
    else:
        new.take_alternatives(alternatives, old.started_in_format, beside=old)
        tables = [last, *(_table(old, entry) for entry in entries[-2::-1])]
        streams = _recognised(rows, tables, binding)
    known = streams >= 0
    if not known.any():
        raise old.other_run("other alternatives: none of these is among them")
    _refuse_other_data(old, tables, streams, data)
    moved = not np.array_equal(streams, last.streams)
    raised = new.settings["n0"] > old.settings["n0"]
    retry = False
    if _may_succeed_now(old, new, accept_change) and _has_failures(old, edition):
        edition = dataclasses.replace(edition, retried=edition.stamp + 1)
        new.settings["retried"] = edition.retried
        # Which others were stored depends on timing, so only those that counted begin an edition.
        retry = bool(stored_answer(old).failures.any())
    if not (moved or raised or retry):
        new.keep_edition(old)
        return Revision(edition, old.decoded("carried"))

    issued = max(edition.issued, len(last.streams))
    streams = np.where(known, streams, issued + np.cumsum(~known) - 1)
    issued += (k := len(alternatives)) - int(known.sum())
    used = np.zeros(issued, dtype=np.int64)
    if edition.number:
        earlier = stored_array(old.settings["edition"]["used"], old.folder.path)
        used[: len(earlier)] = earlier
    # Those that were run ahead depend on timing, so they wait. One that failed counts as used.
    answer = stored_answer(old)
    used[last.streams] = np.maximum(used[last.streams], answer.counts + answer.excluded)
    revised = dataclasses.replace(
        edition, number=edition.number + 1, streams=streams, issued=issued
    )
    new.begin_edition(revised, used, entries if moved else entries[:-1])
    removed = int(np.count_nonzero(~np.isin(last.streams, streams)))
    news = f"n0 is raised from {old.settings['n0']} to {new.settings['n0']}. " if raised else ""
    if moved:
        news += f"The alternatives have changed: {known.sum():,} known, "
        news += f"{k - known.sum():,} new, {removed:,} removed. "
    news += "The replications that failed are tried again. " if retry else ""
    news += f"The run goes on from {used[streams].sum():,} replications."
    objects = bool(rows.encodings or last.rows.encodings)
    return Revision(revised, used[streams], news, moved and objects)


def after_removal(answer: Answer, settings: Settings) -> Answer:
    """StoredTable that were kept for their good outputs are a lucky sample.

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
    frame = manifest.stored_frame(about)
    return _Table(
        StoredTable(frame, about["encodings"]),
        stored_array(streams, manifest.folder.path) if streams else np.arange(len(frame)),
        manifest.decode(entry["data"]),
    )


def _recognised(rows: StoredTable, tables: list[_Table], binding: Binding) -> Ints:
    """Each row's stream, or -1. An output holds only if all that the model reads is unchanged.

    The other columns, a name among them, choose between rows that are alike to the model.
    """
    streams = np.full(len(binding.alternatives), -1)
    for also in (list(rows.frame.columns), [frames.NAMES], []):
        for table in tables:
            own, others = list(rows.frame.columns), list(table.rows.frame.columns)
            either = [name for name in dict.fromkeys(own + others) if name != frames.NAMES]
            columns = binding.columns_read(either)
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
    needs_less = not set(old.question.outputs) <= set(
        new.question.outputs
    )  # an output may be missing now
    return accept_change or other_way or len(timeouts) > 1 or gave_up or needs_less


def _has_failures(manifest: Manifest, edition: Edition) -> bool:
    headers = (header for header, _ in manifest.folder.records() if "failures" in header)
    return any(header["edition"] >= edition.retried for header in headers)
