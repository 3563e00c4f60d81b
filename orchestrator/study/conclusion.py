"""Complete a rule's answer with the result table, and withdraw a guarantee that is in doubt."""

from dataclasses import replace
from typing import Any

import numpy as np

from orchestrator.procedures.base import Frequentist
from orchestrator.procedures.kn import KN
from orchestrator.study import worst_case
from stopping.aim import Aim
from stopping.answer import Answer, Column, Summary
from stopping.goals import wording
from stopping.goals.base import Goal, Situation
from stopping.question import Question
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
    setup: Setup,
    *,
    by_posterior: bool,
) -> Answer:
    """``situation`` is None if the outputs give no ground for a decision."""
    question, columns = said.question, said.columns
    mean, stderr = _summary(question, sample, question.objective)
    usual = question.is_simple and not (question.across or setup.race)
    shortfall, df = 0.0 if usual and by_posterior and said.reason == "single" else None, None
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
        df = posterior.df if usual and not setup.crn else None  # the whole posterior of the best
        # The bands are for means, and need a first stage that shows every one's variance.
        even = situation.objective.belief.first_counts is None and not setup.seeds
        if usual and by_posterior and even and not question.statistics:
            shortfall = worst_case.shortfall(situation, said.selected)
    return replace(
        said,
        selected=tuple(int(i) for i in said.selected if question.directed),
        notes=(*_grown(question, sample, setup), *said.notes),
        value=float(said.value),
        quantity=aim.quantity,
        threshold=aim.threshold,
        delta=said.delta or aim.delta,
        deltas=aim.deltas,
        worst_case=shortfall,
        worst_case_risk=worst_case.risk(aim),
        columns={Column.REPLICATIONS: sample.n.copy(), Column.MEAN: mean, Column.STDERR: stderr}
        | columns,
        outputs={
            name: _summary(question, sample, name)
            for name in _in_model_order(sample)
            if [name] != list(question.objectives)
        },
        df=df,
    )


def certain(question: Question, sample: Sample, goal: Goal) -> Answer:
    """The answer once every alternative has been run on every case."""
    selected, series = question.by_means(sample, goal.target), question.series(sample)
    aim, nearest = replace(goal.aim, delta=0.0, share=None), None
    claim = wording.of_target(question, goal.target, aim)
    if question.weighs:
        exact = {name for name, each in series.items() if each.is_column}
        slack = [question.slack(one, series[one.name].moments.mean) for one in question.limits]
        least = np.min(slack, axis=0) if slack else np.zeros(len(sample.n))
        feasible, nearest = int((least >= 0).sum()), None if selected else int(least.argmax())
        among = None if goal.target.single_best else question.ranks_among(goal.target, feasible)
        strict = replace(question, limits=tuple(x._replace(tolerance=0.0) for x in question.limits))
        deltas = [0.0] * len(question.objectives)
        claim = wording.of_limits(strict, aim, deltas, exact, feasible, among)
    return Answer(
        question=question,
        selected=selected,
        nearest=nearest,
        value=goal.aim.value(0.0),
        promise=f"every alternative has been run on every case, so it is certain that {claim}",
    )


def _in_model_order(sample: Sample) -> list[str]:
    """The outputs that every replication has, as the model returns them; then the rest by name.

    The place of an output that some replications lack would depend on which came back first.
    """
    always = [n for n, each in sample.outputs.items() if np.array_equal(each.moments.n, sample.n)]
    return always + sorted((sample.outputs.keys() | sample.derived.keys()) - set(always))


def _summary(question: Question, sample: Sample, name: str) -> Summary:
    is_first = name == question.objective
    series = question.series(sample)[name] if is_first else (sample.outputs | sample.derived)[name]
    mean, stderr = Summary.of(series.moments, sample.sign(name))
    known = True if series.least is None else series.moments.n >= series.least
    open_ = np.sqrt(question.across.open_share(series.moments.n, jumps=series.jumps))
    return Summary(mean, np.where(open_ > 0, np.where(known, stderr, np.nan) * open_, 0.0))


def _grown(question: Question, sample: Sample, setup: Setup) -> tuple[str, ...]:
    """A note, if a statistic made the first stage longer than n0."""
    most = max(question.statistics.values(), key=lambda each: each.fewest, default=None)
    if most is None or most.fewest <= setup.n0 or not (setup.sampling and sample.n.any()):
        return ()
    if setup.across.finite and most.fewest > setup.across.count:
        return ()
    return (
        f"The first stage grew from {setup.n0:,} to {most.fewest:,} replications of each "
        f"alternative, as fewer cannot estimate {most.words()}.",
    )


def why_no_promise(reason: str, setup: Setup, question: Question, *, in_first_stage: bool) -> str:
    """The clause that stands in for a promise, where the outputs give no ground for one."""
    best = f"this is just the best {question.noun} so far"
    best = "these are just the estimates so far" if question.estimates_only else best
    if reason == "deterministic":
        more = "a larger n0" if setup.sampling else "more replications"
        if question.statistics:
            return (
                f"no alternative's {question.noun} shows any error, so the model is deterministic, "
                f"reseeds itself, or needs {more} to show a rare event"
            )
        return (
            "no alternative's outputs varied at all, so the model is deterministic, reseeds "
            f"itself, or needs {more} to show a rare event"
        )
    if in_first_stage and question.statistics and not setup.sampling:
        names = " and ".join(each.words() for each in question.statistics.values())
        return f"some alternatives have too few outputs to estimate {names}, so {best}"
    if in_first_stage and not setup.sampling:
        return f"some alternatives have fewer than {setup.n0:,} outputs, so {best}"
    if in_first_stage:
        return f"the first stage is not finished, so {best}"
    return f"no output has varied yet, so {best}"


def why_unmet(question: Question) -> str:
    """The clause that stands in for a promise while an average lacks one of its conditions."""
    return (
        f"it takes {question.across.to_meet_all:,.0f} replications of an alternative to meet every "
        f"condition, and some have fewer, so this is just the best {question.noun} so far"
    )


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
