"""Whether the model at hand is the one that made a stored run's outputs."""

import contextlib
import itertools
import time
import warnings
from collections.abc import Iterator
from typing import Any

import numpy as np

from orchestrator.inputs.alternatives import Alternatives
from orchestrator.model import format_1
from orchestrator.model.fingerprint import Fingerprint, command_digest
from orchestrator.store.identity.manifest import Manifest
from orchestrator.store.local.edition import Edition
from orchestrator.store.local.folder import Folder
from orchestrator.study.round import Replications
from stopping.arrays import Floats
from stopping.validation import InputError
from workers.call.command import Command
from workers.call.global_generators import SavedStates
from workers.call.simulation import Simulation
from workers.errors import ModelError
from workers.pool import LocalPool
from workers.task import Batch, Task

_TRIALS = 24  # stored replications that are run again, where the fingerprint leaves a doubt
_TRIAL_SECONDS = 10.0  # after which no further one is begun
_MOST_NAMED = 4
_NOT_ALL = (
    "The alternatives are objects, and were known by their public attributes. There was time to "
    "confirm only {:,} of them against their stored outputs."
)

_Others = dict[str, Floats]


class ModelRecord:
    """What run.json says of the model."""

    def __init__(self, model: Any, simulation: Simulation, alternatives: Alternatives) -> None:
        self._model, self._simulation, self._alternatives = model, simulation, alternatives

    def describe(self) -> dict[str, Any]:
        """The model as it is now, at the start of the call."""
        self._now = now = self._take()
        return {"fingerprint": now.digest, "parts": now.parts, "doubtful": sorted(now.doubtful)}

    def refuse_change(self, old: Manifest, edition: Edition, *, other_objects: bool) -> None:
        """Alternatives that are objects bring code of their own, which comes and goes with them."""
        stored, folder = old.document["model"], old.folder
        if "parts" not in stored:
            same = stored["fingerprint"] == self._in_format_1()
            if not same and not (other_objects and self._repeats_outputs(folder, edition, True)):
                raise _refusal(folder, "")
            return
        changed = self._now.differences(*_versions(stored))
        doubtful = {*self._now.doubtful, *stored["doubtful"], *stored.get("left", ())}
        if other_objects:
            doubtful |= self._now.parts.keys() ^ stored["parts"].keys()
            doubtful |= {name for name in changed if name.startswith("the column ")}
        if firm := [name for name in changed if name not in doubtful]:
            raise _refusal(folder, f" ({_listing(firm)})")
        if changed and not self._repeats_outputs(folder, edition, other_objects):
            raise _refusal(folder, f" ({_listing(changed)}), and no longer gives those outputs")

    def carry_over(self, old: Manifest, new: Manifest) -> None:
        """Keep the state that the run began with, since a new process will have that again."""
        stored, model = old.document["model"], new.document["model"]
        if "parts" in stored:
            for name in stored.get("left", ()):
                model["parts"] = _with(model["parts"], name, stored["parts"].get(name))
            self._write_left(model, self._now)

    def note_own_changes(self, manifest: Manifest) -> bool:
        """After the model has run in this process: record what it changed. Returns if anything."""
        if isinstance(self._model, Command):
            return False
        return self._write_left(manifest.document["model"], self._take())

    @staticmethod
    def _write_left(model: dict[str, Any], now: Fingerprint) -> bool:
        before = model.pop("left", {})
        if left := {name: now.parts.get(name) for name in now.differences(model["parts"])}:
            model["left"] = left
        return bool(left != before)

    def _take(self) -> Fingerprint:
        generators = SavedStates()  # it may import a module that seeds them
        try:
            return Fingerprint.of(self._model, self._alternatives)
        finally:
            generators.restore()

    def _in_format_1(self) -> str:
        if isinstance(self._model, Command):
            return command_digest(self._model)
        return format_1.fingerprint(self._model, self._alternatives)

    def _repeats_outputs(self, folder: Folder, edition: Edition, every: bool) -> bool:
        """``every``: each alternative is in doubt, and not only the model that they share."""
        began, k, tried = time.monotonic(), len(self._alternatives), 0
        with (
            contextlib.suppress(ModelError),
            contextlib.closing(LocalPool(self._simulation)) as pool,
        ):
            for task, stored, others in _trials(folder, k, edition, self._simulation.block, every):
                if tried and time.monotonic() - began > _TRIAL_SECONDS:
                    if every:
                        warnings.warn(_NOT_ALL.format(tried), stacklevel=2)
                    break
                task.streams, tried = edition.stream_of(task.alternative), tried + 1
                if not self._gives(pool, task, stored, others):
                    return False
            return tried > 0
        return False

    def _gives(self, pool: LocalPool, task: Task, stored: Floats, others: _Others) -> bool:
        """An output that never repeats, such as a run time, counts only if it is asked about."""
        batch = _run(pool, task)
        if batch.failure or not _same(batch.outputs, stored):
            return False
        for name in others.keys() & batch.others.keys():
            if not _same(now := batch.others[name], others[name]):
                again = _run(pool, task).others.get(name, now)
                if name in self._simulation.required or _same(again, now):
                    return False
        return True


def _run(pool: LocalPool, task: Task) -> Batch:
    pool.submit(task)
    batch = pool.wait(0.0)[0][1]
    assert isinstance(batch, Batch)
    if batch.interrupted:
        raise KeyboardInterrupt
    return batch


def _same(one: Floats, other: Floats) -> bool:
    return len(one) == len(other) and np.allclose(one, other, rtol=1e-12, atol=0, equal_nan=True)


def _versions(stored: dict[str, Any]) -> list[dict[str, list[str]]]:
    """The parts as the run found them, and as the model left them."""
    left = stored["parts"] | stored.get("left", {})
    return [stored["parts"], {name: held for name, held in left.items() if held is not None}]


def _with(parts: dict[str, list[str]], name: str, held: list[str] | None) -> dict[str, list[str]]:
    rest = {other: digests for other, digests in parts.items() if other != name}
    return rest if held is None else rest | {name: held}


def _trials(
    folder: Folder, k: int, edition: Edition, block: int | None, every: bool
) -> Iterator[tuple[Task, Floats, _Others]]:
    """Stored replications from all over the run; of a vectorised model, whole blocks.

    With ``every``, one of each alternative, and the most sampled first.
    """
    if block:
        records = (
            (header, arrays)
            for header, arrays in folder.records()
            if header["kind"] == "outputs" and "failures" not in header
        )
        whole = (record for record in records if (edition.position_of(record[1][0]) >= 0).all())
        for header, (stream, first, count, *values) in itertools.islice(whole, _TRIALS):
            at = edition.position_of(stream.astype(np.int64))
            task = Task(at, first.astype(np.int64), count.astype(np.int64), 0.0)
            outputs, *others = (column[:block] for column in values)  # such a task ends after one
            yield task, outputs, dict(zip(header["others"], others, strict=True))
        return
    read = folder.read(k, edition)
    stored = read.columns()
    keys = Replications.keys_of(
        *(stored[n].astype(np.int64) for n in ("alternative", "replication"))
    )
    at_once = ~np.isin(keys, list(read.failures.attempts))
    alternative, replication, outputs = (
        stored[name][at_once] for name in ("alternative", "replication", "output")
    )
    named = {name: values[at_once] for name, values in read.others().items()}
    firsts, rng = np.flatnonzero(np.diff(alternative, prepend=-1)), np.random.default_rng(0)
    some = rng.choice(len(alternative), min(_TRIALS, len(alternative)), replace=False)
    rows = list(dict.fromkeys([*rng.permutation(firsts)[:_TRIALS], *some]))[:_TRIALS]
    if every and len(firsts) > _TRIALS:
        rows = list(firsts[np.argsort(-np.diff(firsts, append=len(alternative)), kind="stable")])
    for row in rows:
        at, number = (column[[row]].astype(np.int64) for column in (alternative, replication))
        task = Task(at, number, np.ones(1, np.int64), 0.0)
        yield task, outputs[[row]].astype(float), {n: values[[row]] for n, values in named.items()}


def _listing(names: list[str]) -> str:
    names = [name for name in names if name.partition(".")[0] != "model"] or names
    more = f" and {len(names) - _MOST_NAMED} more" if len(names) > _MOST_NAMED else ""
    return "it differs in " + ", ".join(names[:_MOST_NAMED]) + more


def _refusal(folder: Folder, how: str) -> InputError:
    return InputError(
        f"The model's source or settings have changed since the outputs in {folder.path} were "
        f"made{how}. If they still hold (you fixed a crash, say), go on with "
        "accept_model_change=True (--accept-model-change). Otherwise use a new folder."
    )
