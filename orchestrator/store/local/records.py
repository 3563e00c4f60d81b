"""Write outputs and the study's steps as journal records, and read them back."""

from collections import deque
from collections.abc import Iterable
from dataclasses import asdict
from typing import Any

import numpy as np

from orchestrator.store.local import curves
from orchestrator.store.local.edition import Edition
from orchestrator.store.local.journal import Record, Writer
from orchestrator.study.decisions import Step
from orchestrator.study.failures import Failures
from orchestrator.study.ledger import Ledger
from orchestrator.study.round import Replications, Round, Segments
from stopping.aim import Tally
from stopping.arrays import Ints, ranges
from stopping.rules.value_of_information import ANY_SECOND_STAGE
from workers.output_table import WAITING, OutputTable
from workers.task import Batch, Failure


def write_outputs(journal: Writer, segments: Segments, batch: Batch, edition: Edition) -> None:
    values, lost = batch.outputs.values, np.flatnonzero(batch.outputs.failed)
    header: dict[str, Any] = {"kind": edition.kind, "names": list(values)}
    header |= {"order": edition.order} if edition.order else {}
    arrays = [edition.stream_of(segments[0]), *segments[1:], *values.values()]
    if batch.outputs.curves:
        header["curves"], more = curves.packed(batch.outputs)
        arrays += more
    if batch.dropped or len(lost):
        errors: dict[tuple[str, str], int] = {}
        failures = [
            (row, [errors.setdefault((f.what, f.traceback), len(errors)) for f in attempts])
            for row, attempts in batch.dropped.items()
        ]
        header |= {"edition": edition.stamp, "failures": failures, "errors": list(errors)}
        arrays.append(lost)
    journal.append(header, arrays)


def read_outputs_record(record: Record, edition: Edition, k: int) -> tuple[Segments, Batch]:
    """By position, of the k alternatives that are there. Failures to be tried again are not run."""
    header, (stream, first, count, *arrays) = record
    count, failures = count.astype(np.int64), header.get("failures", ())
    names = header["names"] if "names" in header else [edition.first_output, *header["others"]]
    table = OutputTable.of(dict(zip(names, arrays, strict=False)), int(count.sum()))
    curves.unpack(table, header.get("curves", ()), arrays[len(names) :])
    if "failures" in header:
        table = table[np.arange(len(table))]  # a copy, as the journal's arrays cannot be written to
        table.fail(arrays[-1] if "names" in header else arrays[0] == np.inf)
        if header["edition"] < edition.retried:
            table.fail([row for row, _ in failures])
            table.state[table.failed], failures = WAITING, ()
    errors = [Failure(0, what, traceback) for what, traceback in header.get("errors", ())]
    dropped = {row: [errors[error] for error in attempts] for row, attempts in failures}
    at = edition.position_of(stream)
    if (order := header.get("order", 0)) < edition.order:
        first = edition.renumbered(ranges(first.astype(np.int64), count), order)
        at, count = np.where(first < 0, -1, np.repeat(at.astype(np.int64), count)), 0 * first + 1
    if not (here := (at >= 0) & (at < k)).all():
        rows = np.repeat(here, count)
        table, place = table[rows], np.cumsum(rows) - 1
        dropped = {int(place[row]): attempts for row, attempts in dropped.items() if rows[row]}
        at, first, count = at[here], first[here], count[here]
    return (at.astype(np.int64), first.astype(np.int64), count), Batch(table, dropped=dropped)


def write_step(journal: Writer, step: Step, edition: Edition) -> None:
    header = {
        "kind": "step",
        **({"edition": edition.number} if edition.number else {}),
        "replications": step.replications,
        "leader": int(step.leader),
        "value": repr(step.value),  # as text, since JSON has no NaN
        "tally": asdict(step.tally),
        "stage": step.stage,
    }
    journal.append(header, [array for plan in step.plans for array in plan])


class Stored(Ledger):
    """An edition's outputs, with its steps in order and its failures."""

    def __init__(self, k: int, records: Iterable[Record], edition: Edition | None = None) -> None:
        self.edition = edition = edition or Edition()
        self.k = k
        self.steps: list[Step] = []
        self.failures = Failures()
        batches: deque[tuple[Segments, Batch]] = deque()
        for header, arrays in records:
            if header["kind"] == edition.kind:
                batches.append(read_outputs_record((header, arrays), edition, k))
            elif header["kind"] == "step" and header.get("edition", 0) == edition.number:
                self.steps.append(_step(header, arrays))
        super().__init__(k, (segments for segments, _ in batches))
        while batches:
            segments, batch = batches.popleft()
            new = self.put(segments, batch.outputs)
            if batch.dropped:
                self.failures.add(Round(*segments).keys(np.arange(len(new))), batch, new)
        self.count = int(np.count_nonzero(self.outputs.done))

    def finished(self) -> Replications:
        """Every replication that has outputs."""
        every = self.between()
        return every[every.outputs.done] if self.count < len(every) else every


def _step(header: dict[str, Any], arrays: list[Ints]) -> Step:
    wide = [array.astype(np.int64) for array in arrays]
    tally = Tally(**header["tally"])
    # Format 1 has no stages: ValueOfInformation counted them as prechecks that took no time.
    second = tally.prechecks == 1 and not tally.precheck_seconds and len(wide) == 2
    return Step(
        replications=header["replications"],
        leader=header["leader"],
        value=float(header["value"]),
        tally=tally,
        stage=header.get("stage", ANY_SECOND_STAGE if second else ""),
        plans=tuple(zip(wide[::2], wide[1::2], strict=True)),
    )
