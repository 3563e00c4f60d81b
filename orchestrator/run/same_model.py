"""Whether the model at hand is the one that made a stored run's outputs."""

import contextlib
import itertools
import time
from collections.abc import Iterator
from typing import Any

import numpy as np

from orchestrator.inputs import format_1
from orchestrator.inputs.alternatives import Alternatives
from orchestrator.inputs.fingerprint import Fingerprint, command_digest
from orchestrator.store.edition import Edition
from orchestrator.store.folder import Folder
from orchestrator.store.manifest import Manifest
from orchestrator.study.round import Loose
from stopping.arrays import Floats
from stopping.validation import InputError
from workers.command import Command
from workers.errors import ModelError
from workers.global_generators import SavedStates
from workers.model import Simulation
from workers.pool import LocalPool
from workers.task import Batch, Task

_TRIALS = 24  # stored replications that are run again, where the fingerprint leaves a doubt
_TRIAL_SECONDS = 10.0  # after which no further one is begun
_MOST_NAMED = 4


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
            if not same and not (other_objects and self._repeats_outputs(folder, edition)):
                raise _refusal(folder, "")
            return
        changed = self._now.differences(*_versions(stored))
        doubtful = {*self._now.doubtful, *stored["doubtful"], *stored.get("left", ())}
        if other_objects:
            doubtful |= self._now.parts.keys() ^ stored["parts"].keys()
            doubtful |= {name for name in changed if name.startswith("the column ")}
        if firm := [name for name in changed if name not in doubtful]:
            raise _refusal(folder, f" ({_listing(firm)})")
        if changed and not self._repeats_outputs(folder, edition):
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

    def _repeats_outputs(self, folder: Folder, edition: Edition) -> bool:
        began, k, tried = time.monotonic(), len(self._alternatives), False
        with (
            contextlib.suppress(ModelError),
            contextlib.closing(LocalPool(self._simulation)) as pool,
        ):
            for task, expected in _trials(folder, k, edition, self._simulation.block):
                task.streams, tried = edition.stream_of(task.alternative), True
                pool.submit(task)
                batch = pool.wait(0.0)[0][1]
                assert isinstance(batch, Batch)
                if batch.interrupted:
                    raise KeyboardInterrupt
                if batch.failure or not np.allclose(batch.outputs, expected, rtol=1e-12, atol=0):
                    return False
                if time.monotonic() - began > _TRIAL_SECONDS:
                    break
            return tried
        return False


def _versions(stored: dict[str, Any]) -> list[dict[str, list[str]]]:
    """The parts as the run found them, and as the model left them."""
    left = stored["parts"] | stored.get("left", {})
    return [stored["parts"], {name: held for name, held in left.items() if held is not None}]


def _with(parts: dict[str, list[str]], name: str, held: list[str] | None) -> dict[str, list[str]]:
    rest = {other: digests for other, digests in parts.items() if other != name}
    return rest if held is None else rest | {name: held}


def _trials(
    folder: Folder, k: int, edition: Edition, block: int | None
) -> Iterator[tuple[Task, Floats]]:
    """Stored replications from all over the run; of a vectorised model, whole blocks."""
    if block:
        records = (
            arrays
            for header, arrays in folder.records()
            if header["kind"] == "outputs" and "failures" not in header
        )
        whole = (arrays for arrays in records if (edition.position_of(arrays[0]) >= 0).all())
        for stream, first, count, outputs, *_ in itertools.islice(whole, _TRIALS):
            at = edition.position_of(stream.astype(np.int64))
            task = Task(at, first.astype(np.int64), count.astype(np.int64), 0.0)
            yield task, outputs[:block]  # with no time to spare, a task ends after one block
        return
    read = folder.read(k, edition)
    stored = read.columns()
    keys = Loose.keys_of(*(stored[n].astype(np.int64) for n in ("alternative", "replication")))
    at_once = ~np.isin(keys, list(read.failures.attempts))
    stored = {name: values[at_once] for name, values in stored.items()}
    alternative, rng = stored["alternative"], np.random.default_rng(0)
    firsts = np.flatnonzero(np.diff(alternative, prepend=-1))
    others = rng.choice(len(alternative), min(_TRIALS, len(alternative)), replace=False)
    for row in list(dict.fromkeys([*rng.permutation(firsts)[:_TRIALS], *others]))[:_TRIALS]:
        at, number = (
            stored[name][[row]].astype(np.int64) for name in ("alternative", "replication")
        )
        yield Task(at, number, np.ones(1, np.int64), 0.0), stored["output"][[row]].astype(float)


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
