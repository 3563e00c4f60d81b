"""run.json: what a run is, and whether a call may continue it."""

import dataclasses
from collections.abc import Callable
from typing import Any

import numpy as np

from orchestrator.inputs.alternatives import Alternatives
from orchestrator.inputs.describe import digest
from orchestrator.store import codec, frames
from orchestrator.store.files import FORMAT, read_bytes, write_bytes, write_document
from orchestrator.store.folder import Folder
from orchestrator.study.choices import CHOICES, Choices
from orchestrator.study.settings import Settings
from stopping.moments import Moments
from stopping.question import SIGNS, Question
from stopping.validation import InputError
from workers.model import Simulation

# Outputs made under other values of these would mean something else, or belong to another plan.
_FIXED = ["batch_means", "data"]
_FIXED += [name for name, choice in CHOICES.items() if choice.fixed and name != "crn"]
# What a run meant by a setting that its release did not have.
_UNSTATED = {f.name: f.default for f in dataclasses.fields(Choices)} | {"assume_normal": True}
_UNSTATED |= {"constraints": [], "columns": {"pairs": []}}


class Manifest:
    """The document, and the files beside it that it names."""

    def __init__(self, folder: Folder, document: dict[str, Any]) -> None:
        self.folder, self.document = folder, document
        self._files: dict[str, bytes] = {}

    @classmethod
    def read(cls, folder: Folder) -> "Manifest | None":
        document = folder.document("run.json")
        return None if document is None else cls(folder, document)

    @classmethod
    def draft(
        cls,
        folder: Folder,
        settings: Settings,
        simulation: Simulation,
        data: Moments | None,
        model: dict[str, Any],
        options: dict[str, Any],
    ) -> "Manifest":
        manifest = cls(folder, {"started_in_format": FORMAT, "model": model, "options": options})
        values = {
            field.name: getattr(settings, field.name) for field in dataclasses.fields(settings)
        }
        values |= {"batch_means": simulation.batch_means, "data": data}
        del values["predictors"]
        manifest.document["settings"] = {
            n: codec.encode(v, manifest._files) for n, v in values.items()
        }
        return manifest

    @property
    def settings(self) -> dict[str, Any]:
        """As stored: JSON data."""
        settings: dict[str, Any] = self.document["settings"]
        return settings

    @property
    def started_in_format(self) -> int:
        """The format in which the run's first outputs were stored."""
        return int(self.document.get("started_in_format", 1))

    def setting(self, name: str) -> Any:
        """As stored, or as the run's release behaved if it had no such setting."""
        if name in self.settings:
            return self.settings[name]
        return self.settings["objective"] if name == "output" else _UNSTATED[name]

    def decoded(self, name: str, own: Callable[[codec.Own], Any] | None = None) -> Any:
        return codec.decode(self.setting(name), self.folder.path, own)

    def alternatives(self) -> Alternatives:
        about = self.document["alternatives"]
        frame = self.stored_frame()
        return frames.restore(frame, about["encodings"], about["is_table"], about.get("names"))

    def adopt(self, alternatives: Alternatives, old: "Manifest | None") -> None:
        """Take the alternatives, and refuse if outputs are stored that this run could not use."""
        if old is None or not self.folder.journal_length():
            frame, encodings = frames.storable(alternatives, FORMAT)
            content = frames.to_bytes(frame)
            self._files["alternatives.parquet"] = content
            about: dict[str, Any] = {"encodings": encodings, "is_table": alternatives.is_table}
            about["origin"] = alternatives.origin
            about["names"] = None if alternatives.names is None else alternatives.names.name
            self.document["alternatives"] = about | {"checksum": digest(content)}
            return
        self.document["started_in_format"] = old.started_in_format
        frame, encodings = frames.storable(alternatives, old.started_in_format)
        about = self.document["alternatives"] = old.document["alternatives"]
        how = frames.difference(
            old.stored_frame(), frame, encodings if encodings == about["encodings"] else {}
        )
        if how is not None:
            raise self._other_run(f"other alternatives: {how}")
        for name in _FIXED:
            before, now = old.setting(name), self.setting(name)
            if before != now:
                raise self._other_run(
                    "other existing data" if name == "data" else f"{name}={before!r}, not {now!r}"
                )
        self._refuse_other_question(old)
        if (before := _first_stage(old)) != (now := _first_stage(self)):
            raise self._other_run(f"{before}, not {now}")
        if bool(old.settings["crn"]) != bool(self.settings["crn"]):
            raise self._other_run(f"crn={old.settings['crn']!r}, not {self.settings['crn']!r}")

    def write(self) -> None:
        if "alternatives.parquet" in self._files:
            (self.folder.path / "run.json").unlink(missing_ok=True)  # it names the old ones
        for name, content in self._files.items():
            write_bytes(self.folder.path / name, content)
        self._files = {}
        write_document(self.folder.path / "run.json", self.document)

    def stored_frame(self) -> Any:
        """The alternatives as ``frames.storable`` gave them."""
        checksum = self.document["alternatives"]["checksum"]
        return frames.from_bytes(read_bytes(self.folder.path / "alternatives.parquet", checksum))

    def _refuse_other_question(self, old: "Manifest") -> None:
        """Any question will do that the stored outputs can answer."""
        before, now = old._asked(), self._asked()
        plain = len(before) == len(now) == 1
        if plain and (before.keys() == now.keys() or self.setting("data") or None in before | now):
            for name in ("direction", "objective"):  # the same output turned round is a slip
                if old.setting(name) != self.setting(name):
                    raise self._other_run(
                        f"{name}={old.setting(name)!r}, not {self.setting(name)!r}"
                    )
        columns, first = dict(self.setting("columns")["pairs"]), old.setting("output")
        new = [name for name in now if name not in (*before, first)]
        if first is None and (new or not plain):
            raise self._other_run("one output without a name, so it can answer no other question")
        stored = self.folder.read(old.settings["k"]).others() if new else {}
        for name in new:
            if name not in stored and name not in columns:
                raise InputError(
                    f"The run in {self.folder.path} has the outputs {[first, *stored]}, but the "
                    f"question is about {name!r}, which is neither one of them nor a column."
                )
            if name in stored and (missing := int((~np.isfinite(stored[name])).sum())):
                raise InputError(
                    f"{missing:,} replications of the run in {self.folder.path} have no number "
                    f"for {name!r}, and the question needs it in every one. Use a new folder."
                )

    def _asked(self) -> dict[Any, float]:
        direction, objective = self.decoded("direction"), self.setting("objective")
        question = Question.of(direction, objective, self.decoded("constraints"))
        return question.signs if question else {objective: SIGNS[direction]}

    def _other_run(self, how: str) -> InputError:
        return InputError(
            f"{self.folder.path} holds a run with {how}. Repeat what it was started with, or use "
            "a new folder."
        )


def _first_stage(manifest: Manifest) -> str:
    """A prior may change on resuming, but not to one whose run would have begun otherwise."""
    prior = manifest.setting("prior")
    if isinstance(prior, dict) and prior.get("type") == "Learned":
        return f"a learned prior with simulate_all={prior['simulate_all']}"
    return "a prior that is not learned"
