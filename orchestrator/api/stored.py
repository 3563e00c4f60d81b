"""Reading a stored run. None of this runs the model or any other code of the run's."""

import dataclasses
import os
from typing import Any

import pandas as pd

from orchestrator.api.provenance import noted
from orchestrator.inputs.predictors import predictors_for
from orchestrator.result import Result, make_result
from orchestrator.run.recovery import ending_so_far
from orchestrator.store.codec import has_own
from orchestrator.store.folder import Folder
from orchestrator.store.manifest import Manifest
from orchestrator.store.results import read_result
from orchestrator.study.core import StudyCore
from orchestrator.study.settings import DEFAULT_BATCH_SIZE, Settings
from stopping.beliefs.learned import Learned


def open_manifest(run_dir: str | os.PathLike[str]) -> Manifest:
    manifest = Manifest.read(Folder.existing(run_dir))
    assert manifest is not None
    return manifest


def load(run_dir: str | os.PathLike[str]) -> Result:
    """The result of a stored run; of one that was killed or is still going, the result so far."""
    manifest = open_manifest(run_dir)
    stored = read_result(manifest)
    if stored is None:
        ending = ending_so_far(_study(manifest), manifest.folder, "unfinished")
        stored = ending.outcome, ending.effort
    return make_result(
        stored[0],
        manifest.alternatives(),
        stored[1],
        direction=manifest.settings["direction"],
        seed=manifest.settings["seed"],
        run_dir=manifest.folder.path,
        reading=manifest.document.get("reading"),
    )


def outputs(run_dir: str | os.PathLike[str]) -> pd.DataFrame:
    """Every output of a stored run, discarded ones too, a row each.

    The columns are ``alternative`` (a position), ``replication``, ``output``, and any other
    outputs of the model. Its ``attrs`` note which alternatives the positions stand for, so that
    ``data=`` finds them in another order too. Under constraints, a trade-off or a changed
    objective, every output goes by its own name.
    """
    manifest = open_manifest(run_dir)
    columns = manifest.folder.read(manifest.settings["k"]).columns()
    frame, first = noted(pd.DataFrame(columns, copy=False), manifest), manifest.setting("output")
    several = manifest.setting("constraints") or first != manifest.setting("objective")
    return frame.rename(columns={"output": first}) if several and first not in frame else frame


def _study(manifest: Manifest) -> StudyCore:
    """With stand-ins for the user's own code: the journal has the plans that it made."""
    stand_ins = {"stop": lambda state: False, "allocation": "auto"}
    values: dict[str, Any] = {
        name: stand_ins[name] if has_own(manifest.setting(name)) else manifest.decoded(name)
        for name in (field.name for field in dataclasses.fields(Settings))
        if name != "predictors"
    }
    if isinstance(values["prior"], Learned):
        values["predictors"] = predictors_for(values["prior"], manifest.alternatives())
    values["batch_size"] = values["batch_size"] or DEFAULT_BATCH_SIZE
    return StudyCore(Settings(**values), manifest.decoded("data"))
