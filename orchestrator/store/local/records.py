"""What the journal holds: outputs as they arrive, and the steps that the study took."""

from collections.abc import Iterable
from dataclasses import asdict
from typing import Any

import numpy as np

from orchestrator.store.local.edition import Edition
from orchestrator.store.local.journal import Record, Writer
from orchestrator.study.failures import Failures
from orchestrator.study.outcome import Step
from orchestrator.study.round import Replications, Round
from stopping.arrays import Floats, Ints, ranges
from stopping.evidence import Tally
from stopping.rules.value_of_information import ANY_SECOND_STAGE
from workers.task import FAILED, Batch, Failure

_CHUNK = 1 << 20


def write_outputs(
    journal: Writer, segments: tuple[Ints, Ints, Ints], batch: Batch, edition: Edition
) -> None:
    header: dict[str, Any] = {"kind": "outputs", "others": list(batch.others)}
    if batch.dropped or batch.outputs.max() == FAILED:
        errors: dict[tuple[str, str], int] = {}
        failures = [
            (row, [errors.setdefault((f.what, f.traceback), len(errors)) for f in attempts])
            for row, attempts in batch.dropped.items()
        ]
        header |= {"edition": edition.number, "failures": failures, "errors": list(errors)}
    streams = edition.stream_of(segments[0])
    journal.append(header, [streams, *segments[1:], batch.outputs, *batch.others.values()])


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


class Stored:
    """An edition's steps in order, and its outputs by (alternative, replication)."""

    def __init__(self, k: int, records: Iterable[Record], edition: Edition | None = None) -> None:
        self.edition = edition = edition or Edition()
        self.steps: list[Step] = []
        self.failures = Failures()
        batches: list[Record] = []
        self._held = np.zeros(k, dtype=np.int64)  # one past each alternative's last replication
        for header, arrays in records:
            if header["kind"] == "step":
                if header.get("edition", 0) == edition.number:
                    self.steps.append(_step(header, arrays))
            else:
                if "failures" in header:
                    arrays = _with_failures(header, arrays, edition)
                arrays = _by_position(arrays, edition)
                batches.append((header, arrays))
                at, first, count = arrays[:3]
                np.maximum.at(self._held, at, (first + count).astype(np.int64))
        self._start = np.cumsum(self._held) - self._held
        self._outputs = np.full(int(self._held.sum()), np.nan)
        self._others: dict[str, Floats] = {}
        batches.reverse()
        while batches:
            header, (at, first, count, outputs, *others) = batches.pop()
            places = ranges(self._start[at] + first, count.astype(np.int64))
            new = np.isnan(self._outputs[places]) & ~np.isnan(outputs)
            self._outputs[places[new]] = outputs[new]
            if "failures" in header:
                keys = Replications.keys_of(
                    np.repeat(at, count).astype(np.int64),
                    ranges(first.astype(np.int64), count.astype(np.int64)),
                )
                self._take_failures(header, keys[new], outputs[new], others.pop()[new])
            for name, values in zip(header["others"], others, strict=True):
                if name not in self._others:
                    self._others[name] = np.full(len(self._outputs), np.nan)
                self._others[name][places[new]] = values[new]
        self.count = int(np.count_nonzero(np.isfinite(self._outputs)))

    def _take_failures(
        self, header: dict[str, Any], keys: Ints, outputs: Floats, entry: Ints
    ) -> None:
        errors = [Failure(0, what, traceback) for what, traceback in header["errors"]]
        for row in np.flatnonzero(entry >= 0).tolist():
            attempts = [errors[error] for error in header["failures"][entry[row]][1]]
            self.failures.add(int(keys[row]), attempts, lost=outputs[row] == FAILED)

    def fill(self, round_: Round) -> None:
        """Give a round the outputs that are stored for it."""
        if not (round_.first < self._held[round_.alternative]).any():
            return
        for low in range(0, round_.size, _CHUNK):
            alternative, replication = round_.rows(low, min(low + _CHUNK, round_.size))
            held = replication < self._held[alternative]
            places = np.where(held, self._start[alternative] + replication, 0)
            outputs = np.where(held, self._outputs[places], np.nan)
            round_.fill(low, outputs, {name: v[places] for name, v in self._others.items()})

    def beyond(self, counts: Ints) -> Replications:
        """The outputs after each alternative's first ``counts``."""
        at = np.flatnonzero(self._held > counts)
        more = self._held[at] - counts[at]
        alternative, replication = np.repeat(at, more), ranges(counts[at], more)
        places = self._start[alternative] + replication
        others = {name: values[places] for name, values in self._others.items()}
        loose = Replications(
            Replications.keys_of(alternative, replication), self._outputs[places], others
        )
        return loose[~np.isnan(loose.outputs)]

    def others(self) -> dict[str, Floats]:
        """The further outputs by name, of every replication that is stored."""
        return {name: values[np.isfinite(self._outputs)] for name, values in self._others.items()}

    def columns(self) -> dict[str, Ints | Floats]:
        """Every output once, in order of alternative and replication."""
        known = np.isfinite(self._outputs)
        columns: dict[str, Ints | Floats] = {
            "alternative": np.repeat(np.arange(len(self._held)), self._held)[known],
            "replication": ranges(np.zeros_like(self._held), self._held)[known],
            "output": self._outputs[known],
        }
        for name, values in sorted(self._others.items()):
            while name in columns:
                name += "_"
            columns[name] = values[known]
        return columns


def _with_failures(header: dict[str, Any], arrays: list[Any], edition: Edition) -> list[Any]:
    """Adds a column with each row's entry in ``failures``, or -1. Rows to be retried are blank."""
    outputs = arrays[3]
    entry = np.full(len(outputs), -1)
    entry[[row for row, _ in header["failures"]]] = np.arange(len(header["failures"]))
    if header["edition"] < edition.retried:
        outputs = np.where((entry >= 0) | (outputs == FAILED), np.nan, outputs)
    return [*arrays[:3], outputs, *arrays[4:], entry]


def _by_position(arrays: list[Any], edition: Edition) -> list[Any]:
    """A record of outputs with positions for its streams, less the alternatives that are gone."""
    if edition.streams is None:
        return arrays
    stream, first, count, *columns = arrays
    at = edition.position_of(stream)
    if (here := at >= 0).all():
        return [at, first, count, *columns]
    rows = np.repeat(here, count)
    return [at[here], first[here], count[here], *(column[rows] for column in columns)]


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
