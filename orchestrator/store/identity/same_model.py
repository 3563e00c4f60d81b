"""Check that the model being resumed is the one that made a stored run's outputs."""

import contextlib
import itertools
import time
import warnings
from collections.abc import Iterable, Iterator
from dataclasses import replace
from typing import Any

import numpy as np
from numpy.typing import NDArray

from orchestrator.inputs.alternatives import Alternatives
from orchestrator.model import format_1
from orchestrator.model.binding import Binding
from orchestrator.model.fingerprint import IN_CONDITIONS, Fingerprint, command_digest
from orchestrator.search.course import MOST_MEMBERS, Course
from orchestrator.store.identity import source
from orchestrator.store.identity.manifest import Manifest
from orchestrator.store.local.course import read_course
from orchestrator.store.local.edition import Edition
from orchestrator.store.local.folder import Folder
from orchestrator.store.local.records import read_outputs_record
from orchestrator.study.round import Replications, Round, Segments
from stopping.arrays import Floats
from stopping.validation import InputError
from workers.call.global_generators import SavedStates
from workers.errors import ModelError
from workers.output_table import OutputTable
from workers.pool import Pool, pool_here, run_alone
from workers.task import Task

_TRIALS = 24  # stored replications that are run again, where the fingerprint leaves a doubt
_TRIAL_SECONDS = 10.0  # after which no further one is begun
_MOST_NAMED = 4
_OTHER_OUTPUTS = ", and no longer gives those outputs"
_NOT_ALL = (
    "The alternatives or conditions are objects, and some may have changed. There was time to run "
    "only {:,} of their stored replications again, which gave the same outputs."
)

_Trial = tuple[Segments, OutputTable]  # stored replications, and what they gave


class ModelRecord:
    """What run.json says of the model."""

    def __init__(self, binding: Binding) -> None:
        self._model, self._alternatives = binding.model, binding.alternatives
        self._simulation, self._course = binding.simulation, Course()
        self._k = self._alternatives.samples  # of the stored outputs that are run again
        if self._alternatives.searched:
            self._k = MOST_MEMBERS * self._alternatives.across.width

    def describe(self) -> dict[str, Any]:
        """The model as it is now, at the start of the call."""
        self._now = now = self._take()
        digests = {"fingerprint": now.digest, "parts": now.parts, "doubtful": sorted(now.doubtful)}
        return digests | self._model.location

    def refuse_change(self, old: Manifest, edition: Edition, *, other_objects: bool) -> None:
        """Alternatives and conditions that are objects bring code that comes and goes with them."""
        stored, folder, how = old.document["model"], old.folder, ""
        pooled = other_objects and self._now.conditions is not None
        unsure = pooled and not self._knows_conditions(old)
        if "parts" not in stored:
            in_doubt = stored["fingerprint"] not in self._in_format_1()
            if in_doubt and not other_objects:
                raise _refusal(folder, "")
        else:
            changed = self._changed_since(_versions(stored))
            doubtful = {*self._now.doubtful, *stored["doubtful"], *stored.get("left", ())}
            if other_objects:
                doubtful |= self._now.parts.keys() ^ stored["parts"].keys()
                doubtful |= {name for name in changed if name.startswith("the column ")}
            if pooled and not unsure:  # they were compared one by one
                changed = [n for n in changed if not n.startswith(f"the column '{IN_CONDITIONS}")]
            if firm := [name for name in changed if name not in doubtful]:
                raise _refusal(folder, f" ({_listing(firm)})")
            in_doubt, how = bool(changed), f" ({_listing(changed)}){_OTHER_OUTPUTS}"
        if lacks := source.missing(old):
            warnings.warn(f"{lacks}. If the model needs it, give --model.", stacklevel=2)
            in_doubt, how = True, how if in_doubt else f" ({lacks}){_OTHER_OUTPUTS}"
        if self._alternatives.searched:  # its race may have no outputs yet
            edition, self._course = edition.explored, read_course(folder.records())
        if in_doubt and self._repeat(self._spread_trials(folder, edition), edition)[0] is False:
            raise _refusal(folder, how)
        if other_objects and self._now.rows is not None:
            self._refuse_changed_rows(old, edition, self._now.rows)
        if unsure:  # every alternative may have met a changed one
            self._refuse_changed_rows(old, edition, np.zeros((self._k, 2), np.uint64))

    def note_rows(self, old: Manifest | None, new: Manifest, edition: Edition) -> None:
        """Keep the digests of the objects, also of those that are gone and may come back."""
        rows = self._stored_rows(old, edition)
        if self._now.rows is not None:
            rows[edition.stream_of(np.arange(len(self._now.rows)))] = self._now.rows
        if rows.any():
            new.document["model"]["rows"] = new.encode(rows)
        if self._now.conditions is not None:
            new.document["model"]["conditions"] = new.encode(self._now.conditions)

    def carry_over(self, old: Manifest, new: Manifest) -> None:
        """Keep the state that the run began with, since a new process will have that again."""
        stored, model = old.document["model"], new.document["model"]
        if "parts" in stored:
            for name in stored.get("left", ()):
                model["parts"] = _with(model["parts"], name, stored["parts"].get(name))
            self._write_left(model, self._now)

    def note_own_changes(self, manifest: Manifest) -> bool:
        """After the model has run in this process: record what it changed. Returns if anything."""
        if self._model.command is not None:
            return False
        return self._write_left(manifest.document["model"], self._take())

    @staticmethod
    def _write_left(model: dict[str, Any], now: Fingerprint) -> bool:
        before = model.pop("left", {})
        if left := {name: now.parts.get(name) for name in now.differences(model["parts"])}:
            model["left"] = left
        return bool(left != before)

    def _changed_since(self, stored: list[dict[str, list[str]]]) -> list[str]:
        """A part is unchanged if either way of taking its fingerprint gives the stored one."""
        changed = self._now.differences(*stored)
        verbatim = set(self._take(verbatim=True).differences(*stored) if changed else ())
        return [name for name in changed if name in verbatim]

    def _take(self, verbatim: bool = False) -> Fingerprint:
        generators = SavedStates()  # it may import a module that seeds them
        try:
            found = Fingerprint.of(self._model, self._alternatives, verbatim)
            return _by_pair(found, self._alternatives) if self._alternatives.across.apart else found
        finally:
            generators.restore()

    def _in_format_1(self) -> Iterable[str]:
        if self._model.command is not None:
            return [command_digest(self._model.command)]
        return format_1.fingerprints(self._model, self._alternatives)

    def _stored_rows(self, old: Manifest | None, edition: Edition) -> NDArray[np.uint64]:
        """By stream."""
        rows = np.zeros((max(edition.issued, self._alternatives.samples), 2), np.uint64)
        if (
            old is not None
            and (stored := old.decode(old.document["model"].get("rows"))) is not None
        ):
            rows[: len(stored)] = stored
        return rows

    def _knows_conditions(self, old: Manifest) -> bool:
        """Whether digests show the stored pooled conditions unchanged. Refuses one that is not."""
        if (then := old.decode(old.document["model"].get("conditions"))) is None:
            return False
        table = self._alternatives.conditions
        assert table is not None
        assert self._now.conditions is not None
        now = self._now.conditions[: len(then)]
        known = (then[:, 0] > 0) & (now[:, 0] > 0)
        if len(changed := np.flatnonzero(known & (then != now).all(axis=1))):
            label = table.label(int(changed[0]))
            raise _refusal(old.folder, f" (it differs in the condition {label})")
        return bool(known.all())

    def _refuse_changed_rows(
        self, old: Manifest, edition: Edition, now: NDArray[np.uint64]
    ) -> None:
        """An object keeps its outputs if it holds the same, or if it gives them all again."""
        then = self._stored_rows(old, edition)[edition.stream_of(np.arange(len(now)))]
        known = (then[:, 0] > 0) & (now[:, 0] > 0)
        if not len(suspects := np.flatnonzero(~known | (then != now).all(axis=1))):
            return
        some = self._at_once(old.folder, edition)
        if not len(some := some[np.isin(some.alternative, suspects)]):
            return
        turn = np.arange(len(some)) - some.alternative.searchsorted(some.alternative)
        stage = np.frexp(turn)[1]  # every suspect's first, and then twice as many at a time
        parts = (some[stage == each] for each in range(stage.max() + 1))
        trials = ((Replications.segments_of(part.keys), part.outputs) for part in parts)
        same, rows = (None, 0) if self._simulation.block else self._repeat(trials, edition)
        if same is False or (same is None and known[some.alternative].any()):
            changed = some.alternative[known[some.alternative]][:1].tolist()
            how = "".join(f" (it differs in {self._alternatives.sample_label(i)})" for i in changed)
            raise _refusal(old.folder, how + _OTHER_OUTPUTS * (same is False))
        if same is None:
            warnings.warn(_NOT_ALL.format(rows), stacklevel=2)

    def _at_once(self, folder: Folder, edition: Edition) -> Replications:
        """The stored replications that needed one attempt."""
        stored = folder.read(self._k, edition)
        every = stored.finished()
        return every[~np.isin(every.keys, list(stored.failures.attempts))]

    def _spread_trials(self, folder: Folder, edition: Edition) -> Iterator[_Trial]:
        """A few from all over the run; of a vectorised model, whole blocks."""
        if block := self._simulation.block:
            every = (record for record in folder.records() if record[0]["kind"] == edition.kind)
            sound = (record for record in every if "failures" not in record[0])
            whole = (record for record in sound if (edition.position_of(record[1][0]) >= 0).all())
            for record in itertools.islice(whole, _TRIALS):
                segments, batch = read_outputs_record(record, edition, self._k)
                yield (
                    Round(*segments).segments(0, min(block, len(batch.outputs))),
                    batch.outputs[:block],
                )
            return
        stored, rng = self._at_once(folder, edition), np.random.default_rng(0)
        firsts = np.flatnonzero(np.diff(stored.alternative, prepend=-1))
        some = rng.choice(len(stored), min(_TRIALS, len(stored)), replace=False)
        for row in list(dict.fromkeys([*rng.permutation(firsts)[:_TRIALS], *some]))[:_TRIALS]:
            yield Replications.segments_of(stored.keys[[row]]), stored.outputs[[row]]

    def _repeat(self, trials: Iterable[_Trial], edition: Edition) -> tuple[bool | None, int]:
        """Whether they all give their outputs again, or None if time ran out; and how many did."""
        deadline, rows = time.monotonic() + _TRIAL_SECONDS, 0
        with (
            contextlib.suppress(ModelError),
            contextlib.closing(pool_here(self._simulation)) as pool,
        ):
            for segments, stored in trials:
                if rows and time.monotonic() > deadline:
                    return None, rows
                task = Task(
                    *segments, deadline - time.monotonic(), streams=edition.stream_of(segments[0])
                )
                if (space := self._alternatives.space) is not None and self._alternatives.searched:
                    designs = self._course.generation_of(int(task.first[0])).designs
                    task.designs = space.for_workers(designs, exploring=True)
                batch = run_alone(pool, task)
                if batch.failure or not self._gives(pool, task, batch.outputs, stored):
                    return False, rows
                rows += len(batch.outputs)
                if len(batch.outputs) < len(stored):
                    return None, rows
            return rows > 0, rows
        return False, rows

    def _gives(self, pool: Pool, task: Task, now: OutputTable, stored: OutputTable) -> bool:
        """An output that never repeats, such as a run time, counts only if it is asked about."""
        for name in stored.values.keys() & now.values.keys():
            if not _same(now.values[name], stored.values[name]) and (
                name in self._simulation.asked.names
                or _same(now.values[name], run_alone(pool, task).outputs.column(name))
            ):
                return False
        return True


def _by_pair(found: Fingerprint, alternatives: Alternatives) -> Fingerprint:
    """With a row for each pair with a condition. It is unknown if either of the two is."""
    own, met, width = found.rows, found.conditions, alternatives.across.width
    if met is None:
        return found if own is None else replace(found, rows=own.repeat(width, 0))
    own = np.ones((len(alternatives), 2), np.uint64) if own is None else own
    own, met = own.repeat(width, 0), np.tile(met, (len(alternatives), 1))
    rows = np.where((own > 0) & (met > 0), own + met + met, 0)  # unlike that of the two swapped
    return replace(found, rows=rows, conditions=None)


def _same(one: Floats, other: Floats) -> bool:
    """As far as both go."""
    rows = min(len(one), len(other))
    return np.allclose(one[:rows], other[:rows], rtol=1e-12, atol=0, equal_nan=True)


def _versions(stored: dict[str, Any]) -> list[dict[str, list[str]]]:
    """The parts as the run found them, and as the model left them."""
    left = stored["parts"] | stored.get("left", {})
    return [stored["parts"], {name: held for name, held in left.items() if held is not None}]


def _with(parts: dict[str, list[str]], name: str, held: list[str] | None) -> dict[str, list[str]]:
    rest = {other: digests for other, digests in parts.items() if other != name}
    return rest if held is None else rest | {name: held}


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
