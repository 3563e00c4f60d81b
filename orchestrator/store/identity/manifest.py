"""Read and write run.json, a run's settings and inputs, and refuse a call that conflicts."""

import contextlib
from collections.abc import Callable
from dataclasses import replace
from pathlib import Path
from typing import Any

import numpy as np

from orchestrator.describe import digest
from orchestrator.inputs.alternatives import Alternatives
from orchestrator.procedures.base import Frequentist
from orchestrator.saving import remove
from orchestrator.store.identity import frames, schema, spaces
from orchestrator.store.local.course import read_course
from orchestrator.store.local.edition import Edition
from orchestrator.store.local.files import FORMAT, read_bytes, write_bytes, write_document
from orchestrator.store.local.folder import Folder
from orchestrator.study.choices import CHOICES
from orchestrator.study.settings import Existing, Settings, question_of
from stopping.arrays import Ints
from stopping.measures import UNNAMED
from stopping.question import Question
from stopping.validation import InputError

# Outputs made under other values of these would mean something else, or belong to another plan.
_FIXED = [
    "batch_means",
    *(name for name, choice in CHOICES.items() if choice.fixed and name != "crn"),
]
_FIRST_TABLE = "alternatives.parquet"


class Manifest:
    """The document, and the files beside it that it names."""

    def __init__(self, folder: Folder, document: dict[str, Any]) -> None:
        self.folder, self.document = folder, document
        self.as_written = document.pop("as_written", None)  # the checksum of its settings on disk
        self._files: dict[str, bytes] = {}

    @classmethod
    def read(cls, folder: Folder) -> "Manifest | None":
        document = folder.run_document()
        return None if document is None else cls(folder, document)

    @classmethod
    def draft(
        cls, folder: Folder, settings: Settings, model: dict[str, Any], options: dict[str, Any]
    ) -> "Manifest":
        manifest = cls(folder, {"started_in_format": FORMAT, "model": model, "options": options})
        first = [*settings.required, *settings.columns][0]
        manifest.document["reading"] = settings.reading
        manifest.document["settings"] = schema.fields_of(
            settings, schema.SETTINGS, manifest._files
        ) | {
            "output": None if first == UNNAMED and settings.objective is None else first,
            "retried": 0,
        }
        manifest.settings.update({"searched": True} if settings.race else {})
        return manifest

    @property
    def settings(self) -> dict[str, Any]:
        """As stored: JSON data."""
        settings: dict[str, Any] = self.document["settings"]
        return settings

    @property
    def started_in_format(self) -> int:
        """The format in which the run's first outputs were stored."""
        return int(self.document["started_in_format"])

    @property
    def has_filter(self) -> bool:
        """Whether it is a search of a space with ``where``."""
        space = self.document["alternatives"].get("space")
        return bool(space and space["searched"] and space["filter"])

    @property
    def question(self) -> Question:
        names = "direction", "objective", "constraints", "target", "named", "stop", "across"
        return question_of({name: self.decoded(name, lambda own: own) for name in names})

    def output_names(self) -> list[str]:
        """Those of the first stored outputs. Damage is left for whoever reads them all."""
        with contextlib.suppress(InputError):
            for header, _ in self.folder.records():
                if names := header.get("names") or header.get("others"):
                    return [*self.settings["named"], *names]
                if "names" not in header and header["kind"] != "generation":
                    return list(self.settings["named"])
        return []

    @property
    def data(self) -> Existing | None:
        data: Existing | None = self.decoded("data")
        return data and replace(data, reading=self.document["reading"])

    def decoded(self, name: str, own: Callable[[schema.Own], Any] | None = None) -> Any:
        return self.decode(self.settings[name], own)

    def encode(self, value: Any) -> Any:
        """As JSON data. Its arrays are written with the document."""
        return schema.encode(value, self._files)

    def decode(self, data: Any, own: Callable[[schema.Own], Any] | None = None) -> Any:
        return schema.decode(data, self.folder.path, own, self._files)

    def alternatives(self) -> Alternatives:
        """With their conditions, if any."""
        about = self.document["alternatives"]
        if (conditions := about.get("conditions")) is None:
            return self.restored(about)
        return replace(
            self.restored(about),
            conditions=self.restored(conditions),
            across=self.decoded("across"),
            weighed_by=conditions["weighed_by"],
        )

    def racers(self) -> Alternatives:
        """``alternatives``; but of a search, those that have joined its race so far."""
        table = self.alternatives()
        cohort = read_course(self.folder.records()).cohort if table.searched else None
        return table if cohort is None else table.of_designs(cohort.designs)

    def restored(self, about: dict[str, Any]) -> Alternatives:
        """One table, from its entry in the document."""
        frame = self.stored_frame(about)
        table = frames.restore(frame, about["encodings"], about["is_table"], about.get("names"))
        if (space := about.get("space")) is None:
            return table
        if not space["searched"]:
            return replace(table, space=spaces.restored(space["factors"], None))
        return Alternatives.to_search(spaces.restored(space["factors"], table.frame))

    def differs_from(self, frame: Any, encodings: dict[str, str], part: str | None = None) -> bool:
        """Whether these alternatives, from ``frames.storable``, are not just the stored ones.

        With the ``part`` "conditions", the same for those.
        """
        about = self.document["alternatives"][part] if part else self.document["alternatives"]
        alike, stored = encodings == about["encodings"], self.stored_frame(about)
        return frames.differ(stored, frame, encodings if alike else {})

    def take_alternatives(
        self, alternatives: Alternatives, run_format: int = FORMAT, beside: "Manifest | None" = None
    ) -> None:
        """The file that ``beside`` names stays, so that writing run.json is the one change."""
        about = self._take(alternatives, run_format, None if beside is None else "alternatives")
        if alternatives.conditions is not None:
            about["conditions"] = self._take(alternatives.conditions, run_format, "conditions")
            about["conditions"]["weighed_by"] = alternatives.weighed_by
        self.document["alternatives"] = about

    def _take(self, table: Alternatives, run_format: int, stem: str | None) -> dict[str, Any]:
        frame, encodings = frames.storable(table, run_format)
        content = frames.to_bytes(frame)
        about: dict[str, Any] = {"encodings": encodings, "is_table": table.is_table}
        about["origin"] = table.origin
        about["names"] = None if table.names is None else table.names.name
        about |= _of_space(table)
        if stem is not None:
            about["file"] = f"{stem}-{digest(content)}.parquet"
        self._files[about.get("file", _FIRST_TABLE)] = content
        return about | {"checksum": digest(content)}

    def keep_alternatives(self, old: "Manifest", given: Alternatives) -> None:
        about = {n: v for n, v in old.document["alternatives"].items() if n != "space"}
        about |= _of_space(given) | {"origin": given.origin or about["origin"]}
        self.document["alternatives"] = about
        if given.conditions is not None:
            origin = given.conditions.origin or about["conditions"]["origin"]
            about["conditions"] = about["conditions"] | {"origin": origin}
            about["conditions"]["weighed_by"] = given.weighed_by

    @property
    def has_procedure(self) -> bool:
        """Whether its rule is a frequentist procedure, which takes its own path from the start."""
        return isinstance(self.decoded("stop", lambda own: own), Frequentist)

    def excluded(self, edition: Edition) -> tuple[int, ...]:
        """The positions of those that earlier editions excluded, if this one starts over.

        Otherwise it meets their failures among the replications that it carries over.
        """
        streams = self.settings.get("excluded", []) if self.has_procedure or edition.orders else []
        return tuple(at for at in edition.position_of(np.array(streams, int)).tolist() if at >= 0)

    def keep_edition(self, old: "Manifest") -> None:
        if "edition" in old.settings:
            self.settings.update({name: old.settings[name] for name in ("edition", "carried")})
            self.document["earlier"] = old.document["earlier"]

    def begin_edition(
        self, edition: Edition, used: Ints, earlier: list[dict[str, Any]], orders: list[Any]
    ) -> None:
        """``used`` has, by stream, the replications that earlier editions took in.

        ``orders`` are the earlier values of the setting ``across``, if conditions are pooled.
        """
        fields = schema.fields_of(edition, "number streams issued", self._files)
        fields |= {"orders": orders} if orders else {}
        self.settings["edition"] = fields | {"used": self.encode(used)}
        self.settings["carried"] = self.encode(used[edition.streams])
        self.document["earlier"] = earlier

    def follow(self, old: "Manifest") -> None:
        """Refuse if the stored outputs would mean something else under these settings."""
        self.document["started_in_format"] = old.started_in_format
        self.settings.update({name: old.settings[name] for name in ("output", "retried")})
        if (searched := "searched" in old.settings) != ("searched" in self.settings):
            raise self.other_run("a space that is searched" if searched else "listed alternatives")
        for name in _FIXED:
            before, now = old.settings[name], self.settings[name]
            if before != now:
                raise self.other_run(f"{name}={before!r}, not {now!r}")
        if (before := _per_call(old)) != (now := _per_call(self)):
            raise self.other_run(f"per_call={before}, not {now}")
        if (now := self.settings["n0"]) < (before := old.settings["n0"]):
            raise self.other_run(f"n0={before}, which can be raised, but not lowered to {now}")
        before, now = (each.settings["across"]["meaning"] for each in (old, self))
        if before != now and {before, now} != {"each", "worst"}:
            had, has = (f"across={x!r}" if x else "no conditions" for x in (before, now))
            raise self.other_run(f"{had}, and this call has {has}")
        self._refuse_other_question(old)
        if (before := _first_stage(old)) != (now := _first_stage(self)):
            raise self.other_run(f"{before}, not {now}")
        if bool(old.settings["crn"]) != bool(self.settings["crn"]):
            how = f"crn={old.settings['crn']!r}, not {self.settings['crn']!r}"
            why = " (under Envelope a search has no crn, whatever is given, and that cannot change)"
            raise self.other_run(how + why * searched)

    def has_settings_of(self, old: "Manifest") -> bool:
        """Whether they are the same, as far as the format of ``old`` recorded them."""
        data, before = self.settings["data"], old.settings["data"]
        if data and before and all("low" not in each for _, each in before["moments"]["pairs"]):
            pairs = [
                [name, {field: x for field, x in each.items() if field not in ("low", "high")}]
                for name, each in data["moments"]["pairs"]
            ]
            data = data | {"moments": {"pairs": pairs}}
        return self.settings | {"data": data} == old.settings

    def attach(self, name: str, content: bytes) -> None:
        """A file to be written with the document."""
        self._files[name] = content

    def write(self) -> None:
        if _FIRST_TABLE in self._files:
            remove(self.folder.path / "run.json")  # it names the old ones
        for name, content in self._files.items():
            write_bytes(self.folder.path / name, content)
        self._files = {}
        write_document(self.folder.path / "run.json", self.document)

    def stored_frame(self, about: dict[str, Any] | None = None) -> Any:
        """The alternatives as ``frames.storable`` gave them; or those of an earlier edition."""
        about = about or self.document["alternatives"]
        path = self.folder.path / Path(about.get("file", _FIRST_TABLE)).name
        return frames.from_bytes(read_bytes(path, about["checksum"]))

    def _refuse_other_question(self, old: "Manifest") -> None:
        """Any question will do that the stored outputs can answer."""
        before, now = old.question, self.question
        alone = len(before.measures) == len(now.measures) == 1
        unnamed = UNNAMED in before.measures | now.measures and not now.statistics
        alone &= before.directed and now.directed
        if alone and before.signs != now.signs and (before.objective == now.objective or unnamed):
            name = "direction" if before.sign != now.sign else "objective"  # likely a slip
            raise self.other_run(f"{name}={old.settings[name]!r}, not {self.settings[name]!r}")
        if not (new := [name for name in now.outputs if name not in before.outputs]):
            return
        columns = dict(self.settings["columns"]["pairs"])
        # Data of one output would be read as that of whichever is asked about.
        if (data := old.data) and not (self.settings["data"] and data.moments.keys() & now.outputs):
            data.check(name for name in new if name not in columns)
        stored = self.folder.read(old.settings["k"]).finished().outputs
        for name in new if len(stored) else ():
            if name not in stored.values and name not in columns:
                if old.settings["output"] is None:
                    raise self.other_run(
                        "one output without a name, so it can answer only questions about that "
                        "one, such as 'median(output)'"
                    )
                raise InputError(
                    f"The run in {self.folder.path} has the outputs {sorted(stored.values)}, but "
                    f"the question is about {name!r}, which is neither one of them nor a column."
                )
            if name in stored.values and (
                missing := int((~np.isfinite(stored.values[name])).sum())
            ):
                raise InputError(
                    f"{missing:,} replications of the run in {self.folder.path} have no number "
                    f"for {name!r}, and the question needs it in every one. Use a new folder."
                )

    def other_run(self, how: str) -> InputError:
        return InputError(
            f"{self.folder.path} holds a run with {how}. Repeat what it was started with, or use "
            "a new folder."
        )


def _of_space(table: Alternatives) -> dict[str, Any]:
    """``filter`` is the text that the command line made it from; true if there is none."""
    if (space := table.space) is None:
        return {}
    text = getattr(space.where, "text", space.where is not None)
    factors = spaces.described(space)
    return {"space": {"factors": factors, "searched": table.searched, "filter": text}}


def _per_call(manifest: Manifest) -> int:
    """It decides which start, and so which seed, makes each replication of a program."""
    return int(manifest.document["model"].get("command_options", {}).get("per_call", 1))


def _first_stage(manifest: Manifest) -> str:
    """A prior may change on resuming, but not to one whose run would have begun otherwise."""
    prior = manifest.settings["prior"]
    if isinstance(prior, dict) and prior.get("type") == "Learned":
        return f"a learned prior with simulate_all={prior['simulate_all']}"
    return "a prior that is not learned"
