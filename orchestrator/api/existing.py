"""Read the existing outputs that ``data=`` gives, and match them to a run's alternatives."""

import os
import warnings
from collections.abc import Callable, Mapping
from dataclasses import dataclass, replace
from functools import partial
from typing import TYPE_CHECKING, Any

import numpy as np
import pandas as pd

from orchestrator.api.provenance import AS_THEY_ARE, RunFacts, is_stored_layout
from orchestrator.api.reuse import Mismatch, Reuse
from orchestrator.api.spelling import as_arguments, as_call, as_flags, plainly
from orchestrator.inputs.alternatives import Alternatives
from orchestrator.model.binding import Binding
from orchestrator.result import Result, findings_of
from orchestrator.study.assembly import assemble
from orchestrator.study.conclusion import IN_DOUBT
from orchestrator.study.settings import Existing, Settings
from stopping.measures import UNNAMED, repeats
from stopping.rules.base import Stop
from stopping.rules.pgs import PGS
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


def with_data(
    settings: Settings, data: Any, alternatives: Alternatives, binding: Binding | None = None
) -> Settings:
    """The settings with each alternative's moments of the outputs that the question is about."""
    if data is None:
        return settings
    if isinstance(data, Existing):
        return replace(settings, data=data)
    from orchestrator.tables.layouts.asking import Unclear

    assemble(settings, has_data=True)  # a refusal says more than a failure to read
    options = None
    if isinstance(data, DataWithOptions):
        data, options = data.table, data.options
    elif isinstance(data, Result) and (data := findings_of(data).analyzed) is None:
        raise InputError(
            "data takes a result of analyze, but not of a run. Give rs.outputs(run_dir)."
        )
    spell = _as_analysis(data, settings) if options is None else _as_flags
    try:
        reads = _each_output(data, alternatives, settings, binding, options or {})
    except Unclear as error:
        raise InputError(f"The existing data cannot be used. {error.spelled(spell)}") from None
    except Mismatch as error:
        raise InputError(f"The existing data cannot be used. {error}") from None
    except InputError as error:
        how = (
            "\nTo give options for reading it, call analyze with them, and pass its result as data."
        )
        raise InputError(
            f"The existing data cannot be used. {error}{how * (options is None)}"
        ) from None
    from orchestrator.tables.several import together

    read = together(reads)
    for note in (*read.cautions, *(str(doubt.spelled(spell)) for doubt in read.doubts)):
        warnings.warn(note, stacklevel=3)
    problems = [*(doubt.problem for doubt in read.doubts), *[IN_DOUBT] * bool(read.doubts)]
    reading = " ".join((read.reading, *read.cautions, *problems))
    return replace(settings, data=Existing(read.by_name, bool(read.doubts), reading))


def _each_output(
    data: Any,
    alternatives: Alternatives,
    settings: Settings,
    binding: Binding | None,
    options: dict[str, Any],
) -> dict[str, "Outputs"]:
    """One output may go by any name in data, but several must go by their own."""
    from orchestrator.tables.outputs import Outputs, as_frame, is_by_name

    question, reads = settings.question, {}
    data = as_frame(data) if isinstance(data, str | os.PathLike) else data
    run = RunFacts.of(data)
    made_with = data.batch_means if isinstance(data, Outputs) else run and run.batch_means
    if made_with not in (None, settings.batch_means):
        raise Mismatch(
            f"It was made with batch_means={made_with}, and this run has {settings.batch_means}, "
            f"so their outputs have different spreads. Use the same in both. {AS_THEY_ARE}"
        )
    required = settings.required or tuple(settings.columns)[:1]
    if is_by_name(data) and len(required) > 1:
        raise InputError(f"The question is about {list(required)}, so it needs a column for each.")
    for name in dict.fromkeys((*required, *(() if is_by_name(data) else settings.columns))):
        own = options if question.is_simple else options | {"beside": question.outputs}
        if (name,) != settings.required and (
            name != question.objective or "objective" not in options
        ):
            own = own | {"objective": name}
        objective = settings.objective if question.is_simple else name
        try:
            part = _of_the_objective(data, objective, own) if isinstance(data, Outputs) else data
            read = _aligned(part, alternatives, settings, binding, objective, own)
        except InputError:
            if name in required:
                raise
            continue  # it is the alternatives' column, then
        if name in required or not repeats(read.moments, settings.columns[name]):
            reads[name] = replace(read, doubts=read.doubts + (run.doubts(data) if run else ()))
    return reads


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
    if not settings.question.is_simple:
        asked |= {"objective": settings.objective, "constraints": list(settings.constraints)}
    return lambda options: f"data={as_call(analyze, asked | plainly(options))}"


def _of_the_objective(read: "Outputs", objective: str | None, options: dict[str, Any]) -> "Outputs":
    """An analysis may call the objective something else, but it must not be of another output."""
    from orchestrator.tables.layouts.vocabulary import OUTPUT, plain

    if objective in read.by_name:
        return replace(read, moments=read.by_name[objective])
    if objective is None or plain(read.name or "") == plain(objective):
        return read
    if "objective" in options or len(read.by_name) > 1:
        raise InputError(f"It is an analysis without {objective!r}. Analyse it with this question.")
    if read.name is None:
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
    binding: Binding | None,
    objective: str | None,
    options: dict[str, Any],
) -> "Outputs":
    """A stored run's outputs follow their alternatives. Other tables are matched by labels."""
    from orchestrator.tables import aligning
    from orchestrator.tables.outputs import Outputs

    sign = settings.question.signs.get(objective or UNNAMED, 1.0)
    align = partial(aligning.align, objective=objective, sign=sign, options=options)
    frame: Any = data.stored if isinstance(data, Outputs) else data
    if not is_stored_layout(frame):
        return align(alternatives.shown, data)
    reuse, by = Reuse(frame, alternatives, binding), options.get("by")
    reuse.check_output(options.get("objective", objective))
    if "objective" in options:
        align = partial(
            align, options=options | {"objective": reuse.column_of(options["objective"])}
        )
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
            align = partial(align, options=align.keywords["options"] | {"by": "alternative"})
    read = align(shown, data)
    if at is None and not by and not read.moments.n.all():
        reuse.cautions.append(_BY_POSITION)
    return replace(read, cautions=(*read.cautions, *reuse.cautions))
