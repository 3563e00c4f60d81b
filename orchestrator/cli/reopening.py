"""Rebuild the call that made a stored run, for ``resume`` and ``rerun``. This imports the model."""

import contextlib
import os
import sys
import warnings
from dataclasses import replace
from pathlib import Path
from typing import Any

import numpy as np

import orchestrator as rs
from orchestrator.api.stored import open_manifest
from orchestrator.cli import asking, factors, terminal, translation
from orchestrator.cli import flags as f
from orchestrator.inputs.alternatives import Alternatives
from orchestrator.inputs.factors import taken_by
from orchestrator.model.loading import load_instance, load_object, names_python
from orchestrator.store.identity import frames, source
from orchestrator.store.identity.schema import Own
from orchestrator.study.choices import CHOICES
from stopping.seed_pool import SeedPool
from stopping.text import printable
from stopping.validation import InputError
from workers import command_lines

_REPEAT = "Resume it by repeating the select call in Python"


class Reopened:
    def __init__(self, run_dir: str, model: str | None) -> None:
        self._manifest = open_manifest(run_dir)
        self._model, self._whose = model, ""
        with contextlib.suppress(*[InputError] * (model is not None)):  # it may not be needed
            source.unpack(self._manifest)
        if kept := self._manifest.document.get("source"):
            how = "from" if model is None else "and any rule or table that the run names in"
            self._whose = f", {how} the source that {kept['by']} stored with the run"
            sys.path += kept["path"] if model is None else []

    def inputs(self, alternatives: Alternatives | None = None) -> dict[str, Any]:
        """What decides each output. Also goes to the folder that the run was started in."""
        about = self._manifest.document["model"]
        spec = self._model
        if spec is None and "file" in about:
            file = Path(about["file"])
            if not file.is_file() and not Path(file.name).is_file():
                raise InputError(f"The model {file} is gone. Say where it is now with --model.")
            spec = f"{file if file.is_file() else file.name}:{about['name']}"
        if spec is None and "command" not in about:
            raise InputError(
                f"This run's model came from a script or a notebook. {_REPEAT}, or give --model."
            )
        spec = spec and os.path.abspath(spec)
        if self._model is None:
            with contextlib.suppress(OSError):
                os.chdir(about["cwd"])
        code = spec or f"the command {command_lines.join(about['command'])}"
        terminal.say(printable(f"Running {code}{self._whose}."))
        default = about.get("name", "simulate")
        options = about.get("command_options", {})
        model = load_object(spec, default) if spec else rs.Command(about["command"], **options)
        names = ("seed", "crn", "batch_means")
        settings = {name: self._manifest.decoded(name) for name in names}
        settings["objective"] = self._manifest.decoded("output")
        return {"model": model, "alternatives": alternatives or self._alternatives(), **settings}

    def conditions(self, flags: translation.Flags) -> Any:
        """As stored, but for what ``flags`` replace."""
        about, stored = self._manifest.document["alternatives"].get("conditions"), {}
        if about is not None:
            across = self._manifest.decoded("across")
            stored = {"across": across.meaning, "weights": about["weighed_by"] or across.weights}
            if flags.get("conditions") is None:
                stored["table"] = self._table(about, "conditions")
        return translation.conditions(
            flags, lambda spec: translation.table_of_conditions(spec, flags), stored
        )

    def racers(self) -> Alternatives | None:
        """Of a search, those that have raced, as a list."""
        if "searched" not in self._manifest.settings:
            return None
        designs, space = self._manifest.racers().designs, self._alternatives().space
        if designs is None or space is None or not len(designs):
            raise InputError(
                "This search has not begun its race, so no alternative has a position."
            )
        return Alternatives(Alternatives.to_search(space).of_designs(designs).frame)

    def stream_of(self, position: int, arguments: dict[str, Any]) -> int | None:
        """Of an alternative, given the other ``arguments`` of ``rerun``."""
        width, alternatives = self._manifest.decoded("across").width, arguments["alternatives"]
        position = position * width + (arguments["condition"] or 0)
        if self._are_others(alternatives):
            raise InputError(
                f"{alternatives.origin} no longer gives this run's alternatives, so their "
                "positions may differ. Resume the run first."
            )
        streams = self._manifest.folder.edition().streams
        if streams is None or not 0 <= position < len(streams):
            return None
        return int(streams[position])

    def seed_of(self, position: int, replication: int, stream: int | None) -> int:
        """The number by which ``rerun`` knows this replication."""
        pool = SeedPool(self._manifest.settings["seed_pool"])
        if not pool or not 0 <= replication < pool.size or not 0 <= position < 2**31:
            return replication
        own = np.array([position if stream is None else stream])
        return int(pool.seed_of(own, np.array([replication]))[0])

    def call(self, flags: translation.Flags) -> dict[str, Any]:
        """The arguments of ``select``: as stored, but for what ``flags`` replace."""
        flags = {name: _from_here(value) for name, value in flags.items()}
        spec, reading = flags["alternatives"], translation.given(flags, f.names(f.TABLE))
        if reading and spec is None and flags["conditions"] is None:
            raise InputError(f"--{next(iter(reading))} needs --alternatives.")
        others = None if spec is None else translation.alternatives(spec, flags)
        conditions, manifest = self.conditions(flags), self._manifest
        inputs = self.inputs(others) | {"conditions": conditions}
        changed = translation.settings(flags)
        kept = [name for name in ("on_error", *CHOICES) if name not in changed]
        stored = {name: manifest.decoded(name, _load) for name in kept} | {"data": manifest.data}
        apart = manifest.decoded("across").apart
        if self._are_others(inputs["alternatives"]) or (apart and flags["conditions"]):
            rows = inputs["alternatives"].frame
            stored = {name: self._for_others(name, value, rows) for name, value in stored.items()}
        stop = translation.stop(flags, None if flags["rule"] else manifest.decoded("stop", _load))
        stop = translation.with_baseline(stop, flags, inputs["alternatives"])
        by_position = isinstance(stop, rs.Precision) and isinstance(stop.baseline, int)
        if by_position and self._are_others(inputs["alternatives"]):
            raise InputError(
                "The alternatives have changed. Give --precision and --baseline again."
            )
        asked = {name: manifest.decoded(name) for name in ("direction", "objective", "constraints")}
        changed |= (now := asking.question(flags, asked))
        if now["objective"] != asked["objective"]:
            stored = _without_knowledge(stored)
        return inputs | stored | changed | self._execution(flags) | {"stop": stop}

    def _are_others(self, alternatives: Alternatives) -> bool:
        if "searched" in self._manifest.settings:  # select refuses another space
            return False
        return self._manifest.differs_from(
            *frames.storable(alternatives, self._manifest.started_in_format)
        )

    def _for_others(self, name: str, value: Any, rows: Any) -> Any:
        """A stored setting for other rows. One that goes by position would land on wrong ones."""
        if name == "data" and value is not None:
            raise InputError(
                "This run started from existing data, which must be matched to the new "
                "alternatives. Repeat the run command with them, --data and this folder as --out."
            )
        if isinstance(value, rs.NormalGamma) and any(map(np.ndim, vars(value).values())):
            raise InputError("The prior has a value for each alternative. Give --prior again.")
        if not isinstance(value, np.ndarray):
            return value
        table = self._manifest.alternatives()
        names = [*table.frame, *(() if table.conditions is None else table.conditions.frame)]
        columns = [n for n in names if np.array_equal(np.asarray(table.column(n)), value)]
        alike = value.ndim == 1 and np.ptp(value) == 0  # so a column may have it by chance
        if len(columns) == 1 and not alike:
            return columns[0]
        if alike and all(one in rows and (rows[one] == value[0]).all() for one in columns):
            return value[0]
        raise InputError(f"The run has {name} for its earlier alternatives. Give --{name} again.")

    def _execution(self, flags: translation.Flags) -> dict[str, Any]:
        options = dict(self._manifest.document["options"])
        if flags["address"] not in (None, options["address"]):
            options["workers"] = None  # that count was for another cluster
        if flags["workers"] == 0:
            options |= {"address": None, "grid": "auto"}
        return options | translation.execution(flags) | {"run_dir": self._manifest.folder.location}

    def _alternatives(self) -> Alternatives:
        return self._table(self._manifest.document["alternatives"], "alternatives")

    def _table(self, about: dict[str, Any], what: str) -> Alternatives:
        if about["origin"] and os.path.isfile(about["origin"].rpartition(":")[0]):
            return translation.alternatives(about["origin"], {})
        table = self._manifest.restored(about)
        axes = table.space.axes if table.space and table.searched else {}
        objects = (name for name, encoding in about["encodings"].items() if encoding == "text")
        if any(name not in axes or axes[name].is_listed for name in objects):
            raise InputError(
                f"This run's {what} are Python objects, which are not stored. {_REPEAT}."
            )
        if table.space is None or not table.searched or not (text := about["space"]["filter"]):
            return table
        if text is True:
            raise InputError(f"This run's space has a filter, which is not stored. {_REPEAT}.")
        where = factors.filter_of(text, table.space.axes)
        space = replace(table.space, where=where, judged=tuple(taken_by(where, table.space.axes)))
        return replace(table, space=space)


def _without_knowledge(stored: dict[str, Any]) -> dict[str, Any]:
    """Known variances and a given prior describe the output that was asked about before."""
    gone = ["variances"] * (stored.get("variances") is not None)
    gone += ["prior"] * isinstance(stored.get("prior"), rs.NormalGamma)
    for name in gone:
        warnings.warn(
            f"The run's --{name} is left out: it described the old question.", stacklevel=2
        )
    return {name: value for name, value in stored.items() if name not in gone}


def _from_here(value: Any) -> Any:
    """FILE.py:NAME in full if the file is in this folder, which resuming is about to leave."""
    here = (
        isinstance(value, str) and names_python(value) and os.path.isfile(value.rpartition(":")[0])
    )
    return os.path.abspath(value) if here else value


def _load(own: Own) -> Any:
    if own.file is None:
        raise InputError(f"This run uses your own {own.label}, which is not stored. {_REPEAT}.")
    return load_instance(f"{own.file}:{own.name}".removesuffix("()"))
