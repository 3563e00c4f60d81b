"""The outputs that a run starts from, as ``data=`` gives them."""

import os
import warnings
from dataclasses import dataclass, replace
from typing import TYPE_CHECKING, Any

import numpy as np
import pandas as pd

from orchestrator.api import provenance
from orchestrator.inputs.alternatives import Alternatives
from orchestrator.study.assembly import assemble
from orchestrator.study.settings import Settings
from stopping.moments import Moments
from stopping.validation import InputError

if TYPE_CHECKING:
    from orchestrator.tables.outputs import Outputs

_BY_POSITION = (
    "data only numbers its alternatives, and has fewer than this run. That is wrong if one was "
    "inserted or moved since. To match by the alternatives themselves, pass rs.outputs(run_dir) "
    "directly, or add their columns to data."
)


@dataclass(frozen=True, eq=False)
class DataWithOptions:
    """A table, and the options of ``analyze`` that say how to read it."""

    table: Any
    options: dict[str, Any]


def existing_data(
    data: Any, alternatives: Alternatives, settings: Settings
) -> tuple[Moments | None, str | None]:
    """Each alternative's moments, and the account of how they were read."""
    if data is None or isinstance(data, Moments):
        return data, None
    from orchestrator.result import Result, findings_of

    assemble(settings, has_data=True)  # a refusal says more than a failure to read
    options, objective = None, settings.objective
    if isinstance(data, DataWithOptions):
        data, options = data.table, data.options
    elif isinstance(data, Result):
        data = findings_of(data).analyzed
        if data is None:
            raise InputError(
                "data takes a result of analyze, but not of a run. Give rs.outputs(run_dir)."
            )
    try:
        read = _aligned(data, alternatives, objective, options)
    except provenance.Mismatch as error:
        raise InputError(f"The existing data cannot be used. {error}") from None
    except InputError as error:
        how = (
            "\nTo give options for reading it, call analyze with them, and pass its result as data."
        )
        raise InputError(
            f"The existing data cannot be used. {error}{how if options is None else ''}"
        ) from None
    for caution in read.cautions:
        warnings.warn(caution, stacklevel=3)
    return read.moments, " ".join((read.reading, *read.cautions))


def _aligned(
    data: Any, alternatives: Alternatives, objective: str | None, options: dict[str, Any] | None
) -> "Outputs":
    """A stored run's outputs follow their alternatives. Other tables are matched by labels."""
    from orchestrator.tables.aligning import align
    from orchestrator.tables.outputs import as_frame

    if isinstance(data, str | os.PathLike):
        data = as_frame(data)
    if (options or {}).get("by") or not provenance.is_stored_layout(data):
        return align(alternatives.shown, data, objective=objective, options=options)
    at = provenance.positions(data, alternatives)
    if at is not None:
        numbers = pd.DataFrame({"alternative": np.arange(len(alternatives))})
        return align(numbers, data.assign(alternative=at), objective=objective, options=options)
    read = align(alternatives.shown, data, objective=objective, options=options)
    if read.moments.n.all():
        return read
    return replace(read, cautions=(*read.cautions, _BY_POSITION))
