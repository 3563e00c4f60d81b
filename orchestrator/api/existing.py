"""The outputs that a run starts from, as ``data=`` gives them."""

import os
import warnings
from collections.abc import Callable, Mapping
from dataclasses import dataclass, replace
from functools import partial
from typing import TYPE_CHECKING, Any

import numpy as np
import pandas as pd

from orchestrator.api.provenance import is_stored_layout
from orchestrator.api.reuse import Mismatch, Reuse
from orchestrator.api.spelling import as_arguments, as_call, as_flags, plainly
from orchestrator.findings import IN_DOUBT
from orchestrator.inputs.alternatives import Alternatives
from orchestrator.study.assembly import assemble
from orchestrator.study.settings import Settings
from stopping.numerics.moments import Moments
from stopping.rules.base import Stop
from stopping.rules.pgs import PGS
from stopping.validation import InputError
from workers.call.simulation import Simulation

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
    data: Any, alternatives: Alternatives, settings: Settings, simulation: Simulation | None = None
) -> tuple[Moments | None, str | None]:
    """Each alternative's moments, and the account of how they were read."""
    if data is None or isinstance(data, Moments):
        return data, None
    from orchestrator.result import Result, findings_of
    from orchestrator.tables.layouts.asking import Unclear

    assemble(settings, has_data=True)  # a refusal says more than a failure to read
    options = None
    if isinstance(data, DataWithOptions):
        data, options = data.table, data.options
    elif isinstance(data, Result):
        data = findings_of(data).analyzed
        if data is None:
            raise InputError(
                "data takes a result of analyze, but not of a run. Give rs.outputs(run_dir)."
            )
        data = _of_the_objective(data, settings.objective)
    spell = _as_analysis(data, settings) if options is None else _as_flags
    try:
        read = _aligned(data, alternatives, settings, simulation, options)
    except Unclear as error:
        raise InputError(f"The existing data cannot be used. {error.spelled(spell)}") from None
    except Mismatch as error:
        raise InputError(f"The existing data cannot be used. {error}") from None
    except InputError as error:
        how = (
            "\nTo give options for reading it, call analyze with them, and pass its result as data."
        )
        raise InputError(
            f"The existing data cannot be used. {error}{how if options is None else ''}"
        ) from None
    notes = [*read.cautions, *(str(doubt.spelled(spell)) for doubt in read.doubts)]
    for note in notes:
        warnings.warn(note, stacklevel=3)
    problems = [*(doubt.problem for doubt in read.doubts), *[IN_DOUBT] * bool(read.doubts)]
    return read.moments, " ".join((read.reading, *read.cautions, *problems))


def _as_flags(options: Mapping[str, Any]) -> str:
    """The flags of ``run`` that describe the file of --data."""
    return as_flags({"data_objective" if n == "objective" else n: v for n, v in options.items()})


def _as_analysis(data: Any, settings: Settings) -> Callable[[Mapping[str, Any]], str]:
    """In Python, options reach ``data`` through an analysis."""
    from orchestrator.api.analysis import analyze
    from orchestrator.tables.outputs import Outputs

    if isinstance(data, Outputs):  # an analysis already, to which they are added
        return as_arguments
    stop = settings.stop if isinstance(settings.stop, Stop) else PGS(1)
    asked = {"data": data, "direction": settings.direction, "stop": stop}
    return lambda options: f"data={as_call(analyze, asked | plainly(options))}"


def _of_the_objective(read: "Outputs", objective: str | None) -> "Outputs":
    """An analysis may call the objective something else, but it must not be of another output."""
    from orchestrator.tables.layouts.vocabulary import OUTPUT, plain

    if objective is None or read.name is None or plain(read.name) == plain(objective):
        return read
    others = None if read.samples is None else read.samples.others
    if others is not None and plain(objective) in map(plain, others.columns):
        raise InputError(
            f"data is an analysis of {read.name!r}, but the objective is {objective!r}. Analyse "
            f"it with objective={objective!r}."
        )
    taken = f"The output {read.name!r} of data is taken to be the model's {objective!r}."
    return read if plain(read.name) in OUTPUT else replace(read, cautions=(*read.cautions, taken))


def _aligned(
    data: Any,
    alternatives: Alternatives,
    settings: Settings,
    simulation: Simulation | None,
    options: dict[str, Any] | None,
) -> "Outputs":
    """A stored run's outputs follow their alternatives. Other tables are matched by labels."""
    from orchestrator.tables import aligning
    from orchestrator.tables.outputs import Outputs, as_frame

    align = partial(
        aligning.align, objective=settings.objective, sign=settings.sign, options=options
    )
    data = as_frame(data) if isinstance(data, str | os.PathLike) else data
    frame: Any = data.stored if isinstance(data, Outputs) else data
    if not is_stored_layout(frame):
        return align(alternatives.shown, data)
    reuse, by = Reuse(frame, alternatives, simulation), (options or {}).get("by")
    reuse.check_output((options or {}).get("objective", settings.objective))
    reuse.check_seed(settings.seed)
    at, shown = None if by else reuse.positions(), alternatives.shown
    if at is not None:
        shown = pd.DataFrame({"alternative": np.arange(len(alternatives))})
        if isinstance(data, Outputs):
            moved = pd.Series(at).groupby(frame["alternative"].to_numpy()).first()
            numbers = data.alternatives["alternative"].map(moved)
            data = replace(data, alternatives=numbers.to_frame())
        else:
            data = data.assign(alternative=at)
    read = align(shown, data)
    if at is None and not by and not read.moments.n.all():
        reuse.cautions.append(_BY_POSITION)
    return replace(read, cautions=(*read.cautions, *reuse.cautions))
