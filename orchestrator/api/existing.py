"""The outputs that a run starts from, as ``data=`` gives them."""

import warnings
from dataclasses import dataclass
from typing import Any

from orchestrator.inputs.alternatives import Alternatives
from stopping.moments import Moments
from stopping.validation import InputError


@dataclass(frozen=True, eq=False)
class DataWithOptions:
    """A table, and the options of ``analyze`` that say how to read it."""

    table: Any
    options: dict[str, Any]


def existing_data(
    data: Any, alternatives: Alternatives, objective: str | None
) -> tuple[Moments | None, str | None]:
    """Each alternative's moments, and the account of how they were read."""
    if data is None or isinstance(data, Moments):
        return data, None
    from orchestrator.result import Result, findings_of
    from orchestrator.tables.aligning import align

    options = None
    if isinstance(data, DataWithOptions):
        data, options = data.table, data.options
    elif isinstance(data, Result):
        data = findings_of(data).analyzed
        if data is None:
            raise InputError(
                "data takes a result of analyze, but not of a run. Give rs.outputs(run_dir)."
            )
    try:
        read = align(alternatives.frame, data, objective=objective, options=options)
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
