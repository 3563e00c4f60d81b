"""What a study adds to its rule's answer: the table, the worst case, and any withdrawal."""

from dataclasses import replace
from typing import Any

import numpy as np

from orchestrator.procedures.base import Frequentist
from orchestrator.procedures.kn import KN
from orchestrator.study import worst_case
from stopping.aim import Aim
from stopping.answer import Answer, Column, Summary
from stopping.goals.base import Situation
from stopping.sample import Sample
from stopping.setup import Setup

IN_DOUBT = "This reading is in doubt, so nothing is guaranteed."
UNPAIRED = (
    "A skipped replication is tried again with other random numbers, so it is no longer paired. KN "
    "and a given covariance both take every pair to be, so nothing is guaranteed. Use PGS without "
    "variances, or on_error='exclude'; a stored run keeps its outputs."
)


def completed(
    said: Answer,
    aim: Aim,
    sample: Sample,
    situation: Situation | None,
    *,
    by_posterior: bool,
    crn: bool,
) -> Answer:
    """``situation`` is None if the outputs give no ground for a decision."""
    question, columns = said.question, said.columns
    mean, stderr = Summary.of(question.series(sample)[question.objective].moments, question.sign)
    alone = question.is_simple and not crn  # the marginals are the whole posterior
    shortfall, df = 0.0 if alone and by_posterior and said.reason == "single" else None, None
    if situation is not None:
        posterior, more = situation.posterior, situation.estimates.disclosure()
        mean, stderr = question.sign * posterior.mean + 0.0, np.array(posterior.scale)
        columns = columns | more.columns
        said = replace(
            said,
            promise=said.promise + more.remark,
            assumptions=f"{said.assumptions} {more.assumptions}".strip(),
            notes=(*more.notes, *said.notes),
        )
        if alone:
            df = posterior.df
            # The bands need a first stage that shows every alternative's variance.
            if by_posterior and situation.objective.belief.first_counts is None:
                shortfall = worst_case.shortfall(situation, said.selected)
    return replace(
        said,
        selected=tuple(int(i) for i in said.selected),
        value=float(said.value),
        quantity=aim.quantity,
        threshold=aim.threshold,
        delta=said.delta or aim.delta,
        worst_case=shortfall,
        worst_case_risk=worst_case.risk(aim),
        columns={Column.REPLICATIONS: sample.n.copy(), Column.MEAN: mean, Column.STDERR: stderr}
        | columns,
        outputs={
            name: Summary.of(series.moments, sample.sign(name))
            for name, series in sample.outputs.items()
            if [name] != list(question.objectives)
        },
        df=df,
    )


def why_no_promise(reason: str, setup: Setup, *, in_first_stage: bool) -> str:
    if reason == "deterministic":
        more = "a larger n0" if setup.sampling else "more replications"
        return (
            "no alternative's outputs varied at all, so the model is deterministic, reseeds "
            f"itself, or needs {more} to show a rare event"
        )
    if in_first_stage:
        return "the first stage is not finished, so this is just the best mean so far"
    return "no output has varied yet, so this is just the best mean so far"


def trusts_pairing(crn: Any, stop: Any, variances: Any) -> bool:
    """Whether the spread of a difference is fixed in advance, and not learned from every pair."""
    given = np.ndim(variances) == 2 and not isinstance(stop, Frequentist)
    return bool(crn) and (given or isinstance(stop, KN))


def qualified(answer: Answer, *, in_doubt: bool, pairs_trusted: bool) -> Answer:
    """Without its guarantee, if the outputs may not be what the promise assumes."""
    if answer.gave_up:
        return answer
    if pairs_trusted and answer.failures[~answer.excluded].any():
        answer = answer.withdrawn("skipped replications broke the pairing, as the notes explain")
        answer = replace(answer, value=np.nan).noting(UNPAIRED)
    if in_doubt:
        answer = answer.withdrawn(
            f"if the rows are independent replications as read, then {answer.promise}"
        )
    return answer
