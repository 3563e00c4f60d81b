"""Settings as JSON and back. Nothing is pickled, so reading a run executes no code from it."""

import dataclasses
import io
import math
from collections.abc import Mapping
from pathlib import Path
from typing import Any

import numpy as np

import orchestrator
from orchestrator.describe import digest, label
from orchestrator.model.source import locate
from orchestrator.store.local.edition import stored_array
from orchestrator.store.local.files import damaged
from stopping.numerics.moments import Moments


@dataclasses.dataclass(frozen=True)
class Own:
    """Stands for a user's own function or object, of which a run keeps only the whereabouts."""

    label: str
    file: str | None = None
    name: str | None = None


def _known(name: str) -> Any:
    if name == "Moments":
        return Moments
    found = getattr(orchestrator, name, None) if name in orchestrator.__all__ else None
    return found if dataclasses.is_dataclass(found) else None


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
    if _known(type(value).__name__) is type(value):
        fields = [field.name for field in dataclasses.fields(value) if field.init]
        return {"type": type(value).__name__} | {
            n: encode(getattr(value, n), files) for n in fields
        }
    where = locate(value)
    name = label(value if hasattr(value, "__name__") else type(value))
    return {"own": name, "file": where.get("file"), "name": where.get("name")}


def decode(data: Any, folder: Path, own: Any) -> Any:
    """The inverse of ``encode``. ``own`` is called with each ``Own`` to replace it."""
    if isinstance(data, list):
        return tuple(decode(item, folder, own) for item in data)
    if not isinstance(data, dict):
        return data
    if "float" in data:
        return float(data["float"])
    if "pairs" in data:
        return dict(decode(data["pairs"], folder, own))
    if "array" in data:
        return stored_array(data, folder)
    if "own" in data:
        return own(Own(data["own"], data["file"], data["name"]))
    kind = _known(data["type"])
    if kind is None:
        raise damaged(folder, f"it names a setting {data['type']!r} that this release lacks")
    return kind(
        **{name: decode(item, folder, own) for name, item in data.items() if name != "type"}
    )


def has_own(data: Any) -> bool:
    """Whether encoded settings hold anything of the user's own."""
    return isinstance(data, dict) and ("own" in data or any(map(has_own, data.values())))
