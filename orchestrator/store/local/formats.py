"""Upgrade the run.json and result.json of earlier formats as they are read."""

import json
from typing import Any

from orchestrator.describe import digest
from stopping.measures import UNNAMED
from stopping.statistics import is_statistic

Document = dict[str, Any]

# What a run meant by a setting that its release did not have.
_UNSTATED: Document = {
    "assume_normal": True,
    "constraints": [],
    "columns": {"pairs": []},
    "on_error": "stop",
    "carried": None,
    "seed_pool": 1,
    "across": {"type": "Across", "meaning": None, "count": 1, "weights": None},
}
_PROMISE = "promise assumptions quantity value threshold delta guaranteed approximate"


def checksum(settings: Document) -> str:
    """By which a result knows the settings that it is for."""
    return digest(json.dumps(settings, sort_keys=True))


def upgraded_run(run: Document) -> Document:
    """run.json. ``as_written`` is the checksum that its settings had, and is never stored."""
    old = run["settings"]
    if "retried" in old:
        return run | {"settings": _UNSTATED | {"named": []} | old, "as_written": checksum(old)}
    settings = _UNSTATED | {"output": old["objective"], "retried": 0} | old
    if old["stop"].get("type") == "Envelope":
        settings["stop"] = old["stop"] | {"type": "PlainEnvelope", "bounds": None}
    pairs = old["direction"]["pairs"] if isinstance(old["direction"], dict) else ()
    names = {
        old["objective"],
        *(n for n, _ in pairs),
        *(c["name"] for c in settings["constraints"]),
    }
    settings["named"] = sorted(filter(is_statistic, names))  # those releases had no statistics
    if "edition" in old:
        settings["edition"] = dict(old["edition"])
        settings["retried"] = settings["edition"].pop("retried", 0)

    def named(data: Document | None) -> Document | None:
        moments = {"pairs": [[settings["output"] or UNNAMED, data]]}
        in_doubt = (run.get("reading") or "").endswith("in doubt, so nothing is guaranteed.")
        return data and {"type": "Existing", "moments": moments, "in_doubt": in_doubt}

    settings["data"] = named(old["data"])
    earlier = [entry | {"data": named(entry["data"])} for entry in run.get("earlier", ())]
    defaults = {"started_in_format": 1, "reading": None}
    return defaults | run | {"settings": settings, "earlier": earlier, "as_written": checksum(old)}


def upgraded_result(result: Document, names: list[str]) -> Document:
    """result.json, given the names of the columns in result.parquet."""
    if "outcome" not in result:
        return result
    old = {"nearest": None, "baseline": None, "gave_up": False, "place": 0} | result["outcome"]
    outputs = [name.removesuffix("_stderr") for name in names if name.endswith("_stderr")]
    columns = {name: [name, None] for name in names}
    for output in outputs:
        columns |= {f"{output}_{kind}": [kind, output] for kind in ("mean", "stderr")}
    worst_case = {name: old[name] for name in ("worst_case", "worst_case_risk") if name in old}
    return result | {
        "ending": {name: old[name] for name in ("reason", "gave_up", "place", "notes", "trace")},
        "selection": {name: old[name] for name in ("selected", "nearest", "baseline")},
        "promise": {"worst_case": None, "worst_case_risk": 0.05, "guarded": True, "interval": None}
        | worst_case
        | {n: old[n] for n in _PROMISE.split()},
        "columns": list(columns.values()),
    }
