"""``analyze``: select the best from outputs that the user already has, and say what to run next."""

import time
from collections.abc import Collection, Mapping, Sequence
from dataclasses import replace
from functools import partial
from typing import Any, Literal

import numpy as np
from numpy.typing import ArrayLike

from orchestrator.api import pairs
from orchestrator.api.arguments import settings_for
from orchestrator.api.existing_conditions import arranged
from orchestrator.api.provenance import RunFacts, is_stored_layout
from orchestrator.api.spelling import as_call, in_both_ways, plainly
from orchestrator.inputs.alternatives import Alternatives
from orchestrator.inputs.conditions import Conditions
from orchestrator.procedures.envelope import Envelope
from orchestrator.result import Result, make_result
from orchestrator.study.choices import Choices
from orchestrator.study.conclusion import IN_DOUBT, qualified
from orchestrator.study.core import StudyCore
from orchestrator.study.round import Round
from orchestrator.study.settings import Existing, question_of
from orchestrator.tables.layouts.asking import Unclear
from orchestrator.tables.outputs import Outputs, as_frame, is_by_name, read_outputs
from orchestrator.tables.pairing import Pairing, pair
from orchestrator.tables.several import read_several
from stopping.answer import Answer, Column, Effort
from stopping.measures import UNNAMED
from stopping.question import Constraint, Question
from stopping.statistics import is_statistic
from stopping.validation import InputError
from workers.output_table import OutputTable

_FEWEST = 3  # outputs of each alternative, for its posterior to have a mean


def analyze(
    data: Any,
    *,
    direction: Literal["minimize", "maximize"] | Mapping[str, str] | None = None,
    stop: Any,
    layout: Literal["long", "wide", "rows", "summary"] | None = None,
    by: str | Sequence[str] | None = None,
    objective: str | None = None,
    replication: str | Sequence[str] | None = None,
    step: Literal["last", "mean"] | None = None,
    where: Mapping[str, Any] | None = None,
    allocation: Any = "auto",
    batch_size: int | None = None,
    crn: bool | str = False,
    target: Any = None,
    prior: Any = "reference",
    costs: ArrayLike | str | None = None,
    variances: ArrayLike | str | None = None,
    assume_normal: bool = False,
    constraints: Sequence[Constraint] = (),
    conditions: Conditions | None = None,
) -> Result:
    """Say which alternative is best, and whether ``stop`` is met, from outputs that you have.

    The table's column ``next`` says how many replications to add before analysing again:
    ``batch_size`` in all, by default a fifth of those there are. It starts no Ray.

    Args:
        data: A DataFrame, a file's path, or a dict of each alternative's outputs.
        layout: How ``data`` is laid out, where that cannot be told.
        by: The column or columns that name the alternative.
        objective: The column of the outputs; or the response, where one column holds several.
        replication: The column or columns that tell one replication from another. They pair
            outputs under ``crn``, and say which rows are one run for ``step``.
        step: Where a run has a row for each step or entity: take its last, or their mean.
        where: Read only the rows with these values, such as ``{"Module": "desk"}``.
        crn: Outputs with the same seed, replication number or row shared their random numbers.
        conditions: With a list of the columns that name the condition in place of a table.

    The other arguments are those of ``select``.
    """
    arguments, began = dict(locals()), time.monotonic()
    options = {name: arguments[name] for name in ("layout", "by", "replication", "step", "where")}
    named: Collection[str] = ()
    if any(map(is_statistic, question_of(arguments | {"named": None}).measures)):
        named = _names_in(data, layout)
    question = question_of(arguments | {"named": named})
    reader, found = partial(_read, question, objective, named), None
    try:
        if conditions is not None:
            found = arranged(data, conditions, options, reader, crn=bool(crn))
        read = reader(data, options) if found is None else found.read
        pooled = found is not None and found.order is not None
        paired = pair(read.samples) if crn and not pooled else None
    except Unclear as error:
        raise error.spelled(lambda more: as_call(analyze, arguments | plainly(more))) from None
    if (run := RunFacts.of(data)) is not None:
        _refuse_batches(question, run.batch_means)
        read = replace(read, doubts=read.doubts + run.doubts(data), batch_means=run.batch_means)
    moments = read.by_name
    if question.is_simple and not question.read_singly and UNNAMED not in moments:
        (objective,) = moments
    if is_stored_layout(data) and list(read.alternatives.columns) == ["alternative"]:
        rows = data["alternative"].isin(read.alternatives["alternative"])
        read = replace(read, stored=data[rows])
    alternatives = Alternatives.of(read.alternatives) if found is None else found.alternatives
    if batch_size is None:
        batch_size = max(int(read.moments.n.sum()) // 5, 8)
    n0 = max(_FEWEST, len(alternatives)) if crn == "plug-in" else _FEWEST  # it needs a covariance
    bounded = isinstance(stop, Envelope) and stop.bounds is not None
    if isinstance(stop, Envelope) and not bounded:
        n0 = Choices.n0  # its bands start at a size that must not follow from the outputs
    if bounded and read.samples is None:
        raise InputError(
            "Envelope checks each replication's output against its bounds, and a summary has only "
            "means and spreads."
        )
    settings = settings_for(alternatives, locals() | {"seed": 0}, named)
    notes, reading = read.cautions, read.reading
    if step == "mean":
        notes += tuple(
            f"{each.words()} is of each run's mean, and not of single rows or their totals."
            for each in question.statistics.values()
        )
    if found is not None:
        notes, reading = notes + found.notes, f"{reading} {found.reading}"
        moments = {name: each.take(np.argsort(found.place)) for name, each in moments.items()}

    def judge(paired: Pairing | None) -> Answer:
        observe = partial(pairs.observed_in, read) if found is None else found.observed
        observed = observe(list(moments), paired)
        if not (observed.paired or question.read_singly or bounded):
            study = StudyCore(replace(settings, data=Existing(moments)), sampling=False)
        else:
            known = Round.of(observed.alternative, OutputTable.of(observed.values))
            common = replace(settings, crn=observed.paired and (crn or True))
            study = StudyCore(common, known=known, sampling=False)
        return replace(_advised(study), observed=observed)

    answer = judge(paired)
    if paired is not None:
        notes, reading = notes + paired.cautions, f"{reading} Paired by: {paired.by}."
    elif not pooled:
        merit = question.sign * answer.columns[Column.MEAN]
        notes += pairs.correlation_note(read, merit[found.place] if found else merit, judge)
    doubts = tuple(str(doubt.spelled(in_both_ways)) for doubt in read.doubts)
    effort = Effort(seconds=time.monotonic() - began)
    answer = replace(answer, notes=doubts + notes + answer.notes, effort=effort)
    answer = qualified(answer, in_doubt=bool(doubts), pairs_trusted=False)
    reading += f" {IN_DOUBT}" * bool(doubts)
    order = None if found is None else found.order
    return make_result(answer, alternatives, settings.seed, reading, analyzed=read, order=order)


def _read(
    question: Question,
    objective: str | None,
    named: Collection[str],
    data: Any,
    options: dict[str, Any],
) -> Outputs:
    """With ``by_name``, the moments of each output that the question reads."""
    if question.read_singly and len(question.outputs) == 1:
        (name,) = question.outputs
        unnamed = name == UNNAMED and name not in named
        read = read_outputs(data, objective=None if unnamed else name, **options)
        read = replace(read, by_name={name: read.moments})
    elif question.is_simple and not question.read_singly:
        given = objective if question.objective == UNNAMED else question.objective
        read = read_outputs(data, objective=given, **options)
        name = given or (read.samples and read.samples.name) or UNNAMED
        read = replace(read, by_name={name: read.moments})
    else:
        read = read_several(data, question.outputs, [one.name for one in question.limits], options)
    if question.read_singly and read.samples is None:
        raise InputError(
            f"{next(iter(question.statistics))} needs each replication's output, and a summary "
            "has only means and spreads."
        )
    return read


def _refuse_batches(question: Question, batch_means: int) -> None:
    if batch_means > 1 and not all(each.of_means for each in question.statistics.values()):
        raise InputError(
            f"These outputs were made with batch_means={batch_means}, so each is a mean of calls. "
            "Means vary less than single outputs do, and cannot answer a question about their "
            "spread or tails. Run the model without batch_means."
        )


def _names_in(data: Any, layout: str | None) -> set[str]:
    """The headings, and the texts that may name a response where one column holds several."""
    if is_by_name(data):
        rows = [row for row in data.values() if isinstance(row, Mapping)]
        return {*rows[0]} if rows else {*data} if layout == "long" else set()
    frame = as_frame(data)
    texts = (cells.dropna() for _, cells in frame.items() if cells.dtype.kind == "O")
    return {*frame.columns, *(x for cells in texts for x in cells.astype(str).unique())}


def _advised(study: StudyCore) -> Answer:
    """The answer on the outputs in hand, with the column ``next``."""
    if not study.done and not study.rounds[0].size:
        study.advance()
    following = np.zeros(study.settings.k, dtype=np.int64)
    if not study.done:
        following[study.rounds[0].alternative] = study.rounds[0].count
    answer = study.finish("unfinished")
    return replace(answer, columns=answer.columns | {Column.NEXT: following})
