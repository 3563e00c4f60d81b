"""The report's first screen: the decision, the aim and the promise in plain words, and tiles."""

import math
from dataclasses import dataclass

import numpy as np

from orchestrator.findings import Findings
from orchestrator.report import facts, promise, wording
from orchestrator.report.names import Names
from stopping.answer import Column
from stopping.goals.wording import around, listed
from stopping.rules.precision import HALF_WIDTH

_POINTS = 6
_MEASURES = 3  # that a headline gives figures for
_ALIKE = 3  # that are named
_POSTERIOR = ("pPGS", "pPCS", "pEOC")
_ON_AVERAGE = (
    "The stated risk is an average over the problems that could have given these results. On the "
    "hardest of them it can be higher."
)

Points = list[tuple[str, str]]  # each one's subject, and what is said of it


@dataclass(frozen=True)
class Opening:
    tone: str
    status: str
    headline: str
    points: Points
    aim: str
    promise: str
    basis: str  # what kind of chance that is, if the plain words leave it out
    exact: str  # the result's own sentence; empty if ``promise`` is that already


def of(findings: Findings, groups: dict[int, list[int]]) -> Opening:
    """``groups`` has the selected alternatives to list, each with those that are alike."""
    answer, (headline, points) = findings.answer, _decision(findings, groups)
    if len(points) > _POINTS:
        points[_POINTS - 1 :] = [(f"and {len(points) - _POINTS + 1:,} more", "")]
    decided = findings.selected or answer.nearest is not None or points
    plain, exact = str(findings), ""
    if decided and not answer.gave_up:
        unsure = "" if answer.guaranteed else findings.ending or "Nothing is guaranteed."
        together = "The promise is about all that are selected, those alike included."
        parts = unsure, promise.plain(findings), together * any(groups.values()), findings.caveats
        plain, exact = " ".join(filter(None, parts)), plain
    basis = _ON_AVERAGE * bool(exact and answer.quantity in _POSTERIOR and promise.figure(findings))
    return Opening(*_status(findings), headline, points, _aim(findings), plain, basis, exact)


def _status(findings: Findings) -> tuple[str, str]:
    if findings.answer.reason == "single":
        return "good", "Only one alternative"
    if findings.answer.guaranteed:
        met = "Precision" if findings.answer.quantity == HALF_WIDTH else "Guarantee"
        return "good", f"{met} met" + " among those that raced" * bool(findings.answer.search)
    if findings.answer.approximate:
        return "warn", "Met approximately"
    return "warn", "No guarantee yet" if findings.answer.reason == "unfinished" else "No guarantee"


def _decision(findings: Findings, groups: dict[int, list[int]]) -> tuple[str, Points]:
    answer, question, names = findings.answer, findings.answer.question, Names(findings)
    final, k = answer.reason in ("rule", "single"), len(findings.alternatives)
    if question.estimates_only and answer.replications:
        return _estimates(findings)
    if (each := findings.selections) is not None and findings.selected:
        said = f"choice for each of {question.across.words}"
        none = "none clearly meets the limits" if final else "none yet"
        return f"A {said}" if final else f"So far, a {said}", [
            (f"For {names.condition(c)}", none if i is None else names.alternative(i))
            if c < _POINTS
            else ("", "")
            for c, i in enumerate(each)
        ]
    if not findings.selected:
        if question.target is not None or (answer.nearest is None and each is None):
            return "Nothing is selected" if final else "No result yet", []
        headline = "None clearly meets the limits" if final else "No result yet"
        if (i := answer.nearest) is None:
            return headline, []
        return headline, [
            (f"Nearest to meeting the limits is {names.spoken(i)}", _figures(findings, i))
        ]
    lead = "" if final else "In the lead: "
    if len(findings.selected) == 1:
        name, figures = names.spoken(findings.selected[0]), _figures(findings, findings.selected[0])
        said = f"{name}: {figures}" if final else f"{name} is in the lead: {figures}"
        return said if figures else lead + name, []
    points = [
        (names.spoken(i), _figures(findings, i) + _alike(names, others))
        if j < _POINTS
        else ("", "")
        for j, (i, others) in enumerate(groups.items())
    ]
    measures = [names.measure(name) for name in question.objectives]
    if len(measures) > 1:
        said = (
            f"{wording.counted(len(groups), 'option')} in the trade-off between {listed(measures)}"
        )
    elif len(groups) == k:
        said = f"{k:,} alternatives ranked by {measures[0]}"
    else:
        said = f"{len(groups):,} of {k:,} alternatives, chosen by {measures[0]}"
    return lead + said, points


def _alike(names: Names, others: list[int]) -> str:
    if not others:
        return ""
    some = "; ".join(map(names.spoken, others[:_ALIKE])) + "; …" * (len(others) > _ALIKE)
    return f"; {len(others):,} more cannot be told apart from it ({some})"


def _figures(findings: Findings, i: int) -> str:
    """Such as "the mean wait is 0.06 minutes, against a limit of 0.4"."""
    question, names, parts = findings.answer.question, Names(findings), []
    for name in question.measures:
        value = facts.estimates(findings, name).mean[i]
        bounds = sorted({(limit.bound, limit.side) for limit in facts.limits(findings, name)})
        in_name = names.is_column(name) and names.noun(name) in names.spoken(i)
        if not math.isfinite(value) or (in_name and not bounds):
            continue
        said = f"the {_measure(names, name)} is {names.amount(name, _number(findings, name, i))}"
        if len(bounds) == 1:
            said += f", against a {'minimum' if bounds[0][1] > 0 else 'limit'} of "
        elif bounds:
            said += ", against limits of "
        parts.append(said + listed([f"{b:,.12g}" for b, _ in bounds]))
    parts = parts[:_MEASURES]
    return "; ".join(parts) if question.limits else listed(parts)


def _measure(names: Names, name: str) -> str:
    return "worst " * names.is_worst(name) + names.measure(name)


def _number(findings: Findings, name: str, i: int) -> str:
    """An estimate to the first digit of its error, or further to show on which side of a limit."""
    mean, stderr = (float(values[i]) for values in facts.estimates(findings, name))
    if Names(findings).is_column(name):
        return f"{mean:z,.10g}"
    random, size = wording.wide(mean - stderr, mean + stderr), abs(mean) or math.inf
    step = min(2 * stderr, size if size < 1 else size / 10) if random else size / 1000
    gaps = [abs(mean - limit.bound) for limit in facts.limits(findings, name)]
    step = min([step, *filter(None, gaps)])
    return wording.amount(mean, 10 * step if random or mean % 1 else math.nan)


def _estimates(findings: Findings) -> tuple[str, Points]:
    answer, question, names = findings.answer, findings.answer.question, Names(findings)
    left_out = answer.excluded | (answer.counts == 0)
    at = [i for i in answer.order().tolist() if i != answer.baseline and not left_out[i]]

    def said(i: int, name: str) -> str:
        columns = answer.of_measure(name)
        value = columns.get(Column.DIFFERENCE, columns[Column.MEAN])[i]
        half = columns[Column.HIGH][i] - value if Column.HIGH in columns else 0.0
        if math.isnan(value):
            return f"the {names.measure(name)} is unknown"
        shown = value if answer.baseline is None else abs(value)
        figure = names.amount(name, around(shown, half * wording.wide(value - half, value + half)))
        way = "" if answer.baseline is None else " lower" if value < 0 else " higher"
        return f"the {names.measure(name)} is {figure}{way}"

    points = [
        (names.spoken(i), listed([said(i, name) for name in question.objectives]))
        if j < _POINTS
        else ("", "")
        for j, i in enumerate(at)
    ]
    if answer.baseline is not None:
        return f"Differences from {names.spoken(answer.baseline)}", points
    if len(left_out) == len(points) == 1 and len(question.objectives) <= _MEASURES:
        return wording.capital(points[0][1]), []
    measures = [names.measure(name) for name in question.objectives]
    what = listed(measures) if len(measures) <= _MEASURES else f"{len(measures)} measures"
    return f"Estimates of {what}", points


def _aim(findings: Findings) -> str:
    """What was asked, as a sentence."""
    question, names = findings.answer.question, Names(findings)
    if question.estimates_only:
        return ""
    ways = [
        (names.measure(name), "high" if sign > 0 else "low")
        for name, sign in question.objectives.items()
    ]
    measure, way = ways[0]
    if len(ways) > 1:
        aim = listed([f"{way} {measure}" for measure, way in ways])
    elif question.target is not None:
        aim = f"to rank by {measure}, {way}est first"
    elif names.counts(question.objective) and names.is_column(question.objective):
        aim = f"the {'most' if way == 'high' else 'fewest'} {measure}"
    else:
        aim = f"the {way}est {measure}" + " in the worst condition" * names.is_worst(
            question.objective
        )
    limits = [f"{names.measure(x.name)} {names.amount(x.name, x.words)}" for x in question.limits]
    return f"The aim was {aim}{f', with {listed(limits)}' * bool(limits)}."


def reliance(findings: Findings) -> str:
    """How far the result's sentence can be relied on."""
    answer = findings.answer
    if answer.reason == "single":
        return "There was nothing to compare, so nothing was simulated."
    if not findings.selected and not answer.replications:
        return "Nothing is promised, as no replication has finished."
    if answer.guaranteed and answer.question.across.finite:
        return f"This is about the outputs that all {answer.question.across.words} give."
    if answer.guaranteed:
        what = "values" if answer.question.statistics else "means"
        return f"This is about long-run {what}: a single replication can fall either way."
    if answer.approximate:
        return "The rule was met by an estimate or approximation, so this is no guarantee."
    if answer.reason in ("rule", "deterministic", "withdrawn") or answer.threshold is None:
        return "Nothing is guaranteed."
    target = f"{answer.quantity}: {wording.quantity(answer.quantity).goal(answer.threshold)}"
    return (
        f"Nothing is guaranteed, as the rule ({target}) has not been confirmed. "
        "More replications may change the leader."
    )


def tiles(findings: Findings) -> list[tuple[str, str, str]]:
    """The headline figures, as (name, value, remark)."""
    answer, found = findings.answer, _estimate_tiles(findings)
    quantity, stated = wording.quantity(answer.quantity), promise.figure(findings)
    if stated and quantity.title and answer.reason != "withdrawn":
        title = "Chance the claim is true" if quantity.is_probability else quantity.title
        target = "" if answer.threshold is None else f"asked for: {quantity.goal(answer.threshold)}"
        mark = {"at least": "≥ ", "at most": "≤ ", "about": "≈ "}.get(stated[1], "")
        found.append((title, mark + stated[0], target))
    k = len(findings.alternatives)
    if (search := answer.search) and search.raced:
        found.append(("Alternatives raced", f"{k:,}", f"after {search.tried:,} were tried"))
    else:
        found.append(
            (f"Alternatives{' tried' * bool(search)}", f"{search.tried if search else k:,}", "")
        )
    return [*found, ("Replications", f"{answer.spent:,}", "runs of the model")]


def _estimate_tiles(findings: Findings) -> list[tuple[str, str, str]]:
    """The estimate of the selected alternative, if there is just one."""
    answer, names, name = findings.answer, Names(findings), facts.drawn(findings)
    if answer.question.estimates_only or len(findings.selected) != 1:
        return []
    (i,) = findings.selected
    if not math.isfinite(facts.estimates(findings, name).mean[i]):
        return []
    (low,), (high,) = facts.intervals(findings, np.array([i]), name)
    own = name == answer.question.objective
    level, half = 100 - 100 * answer.interval_risk if own else 95, (high - low) / 2
    span = wording.span(low, high, facts.precision(findings, half) if own else half)
    remark = "" if span == wording.BLANK else f"{span} ({level:.10g}% interval)"
    title = names.heading(name, mean=True) + ", at its worst" * names.is_worst(name)
    return [(title, _number(findings, name, i), remark)]
