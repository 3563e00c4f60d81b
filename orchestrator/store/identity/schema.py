"""Encode settings and results as JSON. The lists of fields here define the stored format.

Nothing is pickled, so reading a run executes no code from it.
"""

import dataclasses
import io
import math
from collections.abc import Mapping
from pathlib import Path
from typing import Any

import numpy as np

from orchestrator import procedures
from orchestrator.describe import digest, label
from orchestrator.model import source
from orchestrator.procedures.envelope import PlainEnvelope
from orchestrator.store.local.edition import stored_array
from orchestrator.store.local.files import damaged
from orchestrator.study.settings import Existing
from stopping.across import Across
from stopping.beliefs.learned import Learned
from stopping.beliefs.priors import NormalGamma
from stopping.numerics.moments import Moments
from stopping.question import Constraint
from stopping.rules.budget import Budget
from stopping.rules.eoc import EOC
from stopping.rules.knowledge_gradient import KnowledgeGradient
from stopping.rules.pgs import PCS, PGS
from stopping.rules.precision import Precision
from stopping.rules.value_of_information import ValueOfInformation
from stopping.targets import Ranks

SETTINGS = (
    "k direction objective constraints named columns target stop seed n0 batch_size allocation crn "
    "prior costs variances assume_normal on_error batch_means data carried across seed_pool"
)
RESULT = {
    "ending": "reason gave_up place notes trace",
    "selection": "selected nearest baseline",
    "promise": (
        "promise assumptions quantity value threshold delta guaranteed approximate worst_case "
        "worst_case_risk guarded interval"
    ),
}
TALLY = "prechecks precheck_seconds exact_checks exact_seconds"
SEARCH = "designs replications tried starts failed trace raced"
EFFORT = "discarded seconds busy_seconds worker_seconds"
_CHECK = "check precheck confidence"
_TYPES: dict[str, tuple[type, str]] = {  # what a setting may be, with the fields that are stored
    "PGS": (PGS, f"delta alpha {_CHECK} relative"),
    "PCS": (PCS, f"alpha {_CHECK}"),
    "EOC": (EOC, f"beta {_CHECK}"),
    "Budget": (Budget, "replications by_cost"),
    "Precision": (Precision, "half_width alpha relative baseline"),
    "KnowledgeGradient": (KnowledgeGradient, "cost"),
    "ValueOfInformation": (ValueOfInformation, "cost loss two_stage"),
    "Envelope": (procedures.Envelope, "delta alpha bounds"),
    "PlainEnvelope": (PlainEnvelope, "delta alpha bounds"),
    "KN": (procedures.KN, "delta alpha update_variances"),
    "NSGS": (procedures.NSGS, "delta alpha"),
    "Rinott": (procedures.Rinott, "delta alpha"),
    "Bechhofer": (procedures.Bechhofer, "delta alpha"),
    "Bootstrap": (procedures.Bootstrap, "delta alpha"),
    "Hoeffding": (procedures.Hoeffding, "delta alpha bounds"),
    "MedianElimination": (procedures.MedianElimination, "delta alpha bounds"),
    "SuccessiveElimination": (procedures.SuccessiveElimination, "delta alpha bounds"),
    "Constraint": (Constraint, "name at_most at_least tolerance"),
    "Ranks": (Ranks, "ranks ordered"),
    "Learned": (Learned, "columns simulate_all"),
    "NormalGamma": (NormalGamma, "mean weight shape rate"),
    "Across": (Across, "meaning count weights"),
    "Existing": (Existing, "moments in_doubt"),
    "Moments": (Moments, "n mean m2 m3 low high"),
}


@dataclasses.dataclass(frozen=True)
class Own:
    """Stands for a user's own function or object, of which a run keeps only the whereabouts."""

    label: str
    file: str | None = None
    name: str | None = None


def fields_of(value: Any, names: str, files: dict[str, bytes] | None = None) -> dict[str, Any]:
    """The attributes with these names, parted by spaces, encoded."""
    return {
        name: encode(getattr(value, name), {} if files is None else files) for name in names.split()
    }


def encode(value: Any, files: dict[str, bytes]) -> Any:
    """``value`` as JSON data. Arrays go to ``files``, named by their content."""
    if isinstance(value, np.generic):
        value = value.item()
    if isinstance(value, float) and not math.isfinite(value):
        return {"float": repr(value)}
    if value is None or isinstance(value, bool | int | float | str):
        return value
    if isinstance(value, list | tuple | range):
        return [encode(item, files) for item in value]
    if isinstance(value, Mapping):
        return {"pairs": encode(list(value.items()), files)}
    if hasattr(value, "__array__"):
        buffer = io.BytesIO()
        np.save(buffer, np.asarray(value), allow_pickle=False)
        name = digest(buffer.getvalue())
        files[f"{name}.npy"] = buffer.getvalue()
        return {"array": name}
    if is_stored_type(value):
        kind = type(value).__name__
        return {"type": kind} | fields_of(value, _TYPES[kind][1], files)
    where = source.locate(*source.home_of(value, value))
    name = label(value if hasattr(value, "__name__") else type(value))
    return {"own": name, "file": where.get("file"), "name": where.get("name")}


def decode(data: Any, folder: Path, own: Any, files: Mapping[str, bytes] | None = None) -> Any:
    """The inverse of ``encode``. ``own`` is called with each ``Own`` to replace it.

    ``files`` are those that are not in the folder yet.
    """
    if isinstance(data, list):
        return tuple(decode(item, folder, own, files) for item in data)
    if not isinstance(data, dict):
        return data
    if "float" in data:
        return float(data["float"])
    if "pairs" in data:
        return dict(decode(data["pairs"], folder, own, files))
    if "array" in data:
        held = (files or {}).get(f"{data['array']}.npy")
        return stored_array(data, folder) if held is None else np.load(io.BytesIO(held))
    if "own" in data:
        return own(Own(data["own"], data["file"], data["name"]))
    if data["type"] not in _TYPES:
        raise damaged(folder, f"it names a setting {data['type']!r} that this release lacks")
    return _TYPES[data["type"]][0](
        **{n: decode(item, folder, own, files) for n, item in data.items() if n != "type"}
    )


def is_stored_type(value: Any) -> bool:
    """Whether it is one of the product's own rules, priors, targets or constraints."""
    return _TYPES.get(type(value).__name__, (None,))[0] is type(value)


def has_own(data: Any) -> bool:
    """Whether encoded settings hold anything of the user's own."""
    return isinstance(data, dict) and ("own" in data or any(map(has_own, data.values())))
