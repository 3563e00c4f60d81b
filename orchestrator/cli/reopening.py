"""From a stored run back to the call that made it. This loads the model, as running it must."""

import contextlib
import os
from pathlib import Path
from typing import Any

import orchestrator as rs
from orchestrator.api.stored import open_manifest
from orchestrator.cli import asking, translation
from orchestrator.inputs.loading import load_instance, load_object, names_python
from orchestrator.store.codec import Own
from orchestrator.study.choices import CHOICES
from stopping.validation import InputError

_REPEAT = "Resume it by repeating the select call in Python"


class Reopened:
    def __init__(self, run_dir: Path, model: str | None) -> None:
        self._manifest = open_manifest(run_dir)
        self._model = model

    def inputs(self) -> dict[str, Any]:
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
        default = about.get("name", "simulate")
        model = load_object(spec, default) if spec else rs.Command(about["command"])
        names = ("seed", "crn", "batch_means")
        settings = {name: self._manifest.decoded(name) for name in names}
        settings["objective"] = self._manifest.decoded("output")
        return {"model": model, "alternatives": self._alternatives(), **settings}

    def call(self, flags: translation.Flags) -> dict[str, Any]:
        """The arguments of ``select``: as stored, but for what ``flags`` replace."""
        flags = {name: _from_here(value) for name, value in flags.items()}
        inputs, manifest = self.inputs(), self._manifest
        changed = translation.settings(flags)
        kept = [name for name in ("data", *CHOICES) if name not in changed]
        stored = {name: manifest.decoded(name, _load) for name in kept}
        stop = translation.stop(flags, None if flags["rule"] else manifest.decoded("stop", _load))
        asked = {name: manifest.decoded(name) for name in ("direction", "objective", "constraints")}
        changed |= asking.question(flags, asked)
        return inputs | stored | changed | self._execution(flags) | {"stop": stop}

    def _execution(self, flags: translation.Flags) -> dict[str, Any]:
        options = dict(self._manifest.document["options"])
        if flags["address"] not in (None, options["address"]):
            options["workers"] = None  # that count was for another cluster
        if flags["workers"] == 0:
            options |= {"address": None, "grid": "auto"}
        return options | translation.execution(flags) | {"run_dir": self._manifest.folder.path}

    def _alternatives(self) -> Any:
        about = self._manifest.document["alternatives"]
        if about["origin"] and os.path.isfile(about["origin"].rpartition(":")[0]):
            return translation.alternatives(about["origin"], {})
        if "text" in about["encodings"].values():
            raise InputError(
                f"This run's alternatives are Python objects, which are not stored. {_REPEAT}."
            )
        return self._manifest.alternatives()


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
