"""The report as one self-contained page, and a compact view for notebooks."""

import math
from functools import cache
from typing import Any

import jinja2
import numpy as np

from orchestrator.differences import differences
from orchestrator.findings import BEYOND_THE_RACE, Findings
from orchestrator.report import comparison, facts, listing, wording
from stopping.answer import Column
from stopping.rules.precision import HALF_WIDTH

_NAMED = 3  # selected alternatives that the heading spells out


def render(findings: Findings, baseline: Any = None) -> str:
    """The whole report. It has no scripts and loads nothing."""
    # Matplotlib is slow to import.
    from orchestrator.report import canvas, conditions, curves, factors, outputs, plots, search

    answer, ranked = findings.answer, findings.answer.order()
    top = facts.contenders(findings, ranked, plots.CONTENDERS)
    checks = len(facts.trace(findings)[0])
    listed = answer.replications and not (findings.selections or answer.search)
    spanned = factors.of(findings) if listed else []
    changes, drawn = conditions.of(findings), curves.names(findings.samples)
    compared = None
    if baseline is not None or answer.baseline is not None:
        compared = differences(findings, baseline)
    shown = {
        "conditions": changes is not None,
        "factors": bool(spanned or search.slices(findings)),
        "search": bool(answer.search and answer.search.trace),
        "spread": bool(outputs.of_leaders(findings, ranked)),
        "outputs": bool(outputs.other_names(findings)),
        "curves": bool(drawn),
        "contenders": bool(np.isfinite(top.mean).any()),
        "question": answer.question.weighs and answer.replications > 0 and not findings.by_pair,
        "progress": checks > (findings.analyzed is not None),
        "allocation": findings.answer.replications > 0,
        "time": facts.is_timed(findings),
    }
    images = {
        kind: [
            canvas.data_uri(plots.draw(findings, kind, ranked, width))
            for width in (plots.WIDE, plots.NARROW)
        ]
        for kind, wanted in shown.items()
        if wanted
    }
    upcoming = answer.columns.get(Column.NEXT, np.zeros(0))
    return _fill(
        "report.html",
        findings,
        top,
        heading=_heading(findings),
        tiles=_tiles(findings, top),
        images=images,
        checks=checks,
        changes=changes and conditions.summary(findings, changes),
        by_condition=changes and conditions.table(findings, changes),
        curves_left_out=max(len(drawn) - curves.PANELS, 0),
        judged=outputs.judged(findings),
        factors=spanned and factors.caption(findings, spanned),
        others=shown["outputs"] and outputs.table(findings, ranked),
        other_count=len(outputs.other_names(findings)),
        differences=compared,
        comparison=compared and comparison.of(findings, compared),
        promise=_promise(findings),
        quantity=wording.quantity(answer.quantity),
        upcoming=listing.next_steps(findings),
        upcoming_total=int(upcoming.sum()),
        upcoming_alternatives=int(np.count_nonzero(upcoming)),
        timed=shown["time"],
    )


def fragment(findings: Findings) -> str:
    """The sentence and the first contenders. Styles are inline, so none reaches the notebook."""
    return _fill("fragment.html", findings, facts.contenders(findings, findings.answer.order(), 5))


@cache
def _templates() -> jinja2.Environment:
    environment = jinja2.Environment(
        loader=jinja2.PackageLoader("orchestrator.report"),
        autoescape=True,
        undefined=jinja2.StrictUndefined,
        trim_blocks=True,
        lstrip_blocks=True,
    )
    environment.filters.update(counted=wording.counted, duration=wording.duration)
    return environment


def _fill(template: str, findings: Findings, top: facts.Shown, **more: Any) -> str:
    tone, status = _status(findings)
    page = _templates().get_template(template)
    return page.render(
        findings=findings,
        answer=findings.answer,
        k=len(findings.alternatives),
        better=facts.better(findings),
        noun=findings.answer.question.noun,
        tone=tone,
        status=status,
        contenders=listing.contenders(findings, top),
        **more,
    )


def _status(findings: Findings) -> tuple[str, str]:
    if findings.answer.reason == "single":
        return "good", "Only one alternative"
    if findings.answer.guaranteed:
        met = "Precision" if findings.answer.quantity == HALF_WIDTH else "Guarantee"
        return "good", f"{met} met" + " among those that raced" * bool(findings.answer.search)
    if findings.answer.approximate:
        return "warn", "Met approximately"
    return "warn", "No guarantee yet" if findings.answer.reason == "unfinished" else "No guarantee"


def _heading(findings: Findings) -> str:
    if findings.answer.question.estimates_only and findings.answer.replications:
        return f"Estimates from {wording.counted(findings.answer.replications, 'replication')}"
    if findings.selections and findings.selected[1:]:
        said = f"choice for each of {findings.alternatives.across.words}"
        return f"A {said}" if findings.answer.reason == "rule" else f"So far, a {said}"
    if not findings.selected:
        none = findings.answer.nearest is not None or findings.selections is not None
        none &= findings.answer.reason == "rule"
        return "None meets the limits" if none else "No result yet"
    names = "; ".join(name for name, _ in facts.titles(findings, findings.selected[:_NAMED]))
    if len(findings.selected) > _NAMED or (len(names) > 90 and len(findings.selected) > 1):
        names = f"{len(findings.selected):,} of {len(findings.alternatives):,} alternatives"
    return names if findings.answer.reason in ("rule", "single") else f"In the lead: {names}"


def _promise(findings: Findings) -> str:
    """How far the sentence can be relied on."""
    answer = findings.answer
    if findings.answer.reason == "single":
        return "There was nothing to compare, so nothing was simulated."
    if not findings.selected and not answer.replications:
        return "Nothing is promised, as no replication has finished."
    claim = f"{answer.promise[:1].upper()}{answer.promise[1:]}."
    claim += f" {BEYOND_THE_RACE}" * bool(answer.search)
    if answer.guaranteed and answer.question.across.finite:
        return f"{claim} This is about the outputs that all {answer.question.across.words} give."
    if findings.answer.guaranteed:
        what = "values" if answer.question.statistics else "means"
        return f"{claim} This is about long-run {what}: a single replication can fall either way."
    if findings.answer.approximate:
        return f"{claim} The rule was met by an estimate or approximation, so this is no guarantee."
    if answer.reason in ("rule", "deterministic", "withdrawn") or answer.threshold is None:
        return f"Nothing is guaranteed. {claim}"
    target = f"{answer.quantity}: {wording.quantity(answer.quantity).goal(answer.threshold)}"
    return (
        f"Nothing is guaranteed, as the rule ({target}) has not been confirmed. "
        "More replications may change the leader."
    )


def _tiles(findings: Findings, top: facts.Shown) -> list[tuple[str, str, str]]:
    """The headline figures, as (name, value, remark)."""
    answer, tiles = findings.answer, []
    mean, half = float(top.mean[0]), float(top.half_width[0])
    question = answer.question
    if math.isfinite(mean) and not question.estimates_only:
        name = {0: "Nearest:", 1: "Its"}.get(len(findings.selected), "Leading")
        what = (
            question.noun if question.is_simple else question.measures[question.objective].words()
        )
        name += f" {'worst ' * question.across.apart}{what}"
        digits = facts.precision(findings, half)
        level = 100 - 100 * answer.interval_risk if findings.selected else 95
        span = wording.span(top.low[0], top.high[0], digits)
        remark = f"{span} ({level:.10g}% interval)" if half > 0 else ""
        tiles.append((name, wording.amount(mean, digits), remark))
    quantity, threshold = wording.quantity(answer.quantity), answer.threshold
    if math.isfinite(answer.value) and quantity.title:
        remark = "" if threshold is None else f"target: {quantity.goal(threshold)}"
        tiles.append((quantity.title, quantity.show(answer.value), remark))
    elif answer.delta:
        tiles.append(("Tolerance", f"{answer.delta:g}", f"from the best {question.noun}"))
    if (search := answer.search) and search.raced:
        tried = f"after {search.tried:,} were tried"
        tiles.append(("Alternatives raced", f"{len(findings.alternatives):,}", tried))
    else:
        count = search.tried if search else len(findings.alternatives)
        tiles.append(
            (f"Alternatives{' tried' * bool(search)}", f"{count:,}", facts.better(findings))
        )
    took = (
        f"in {wording.duration(findings.answer.effort.seconds)}" if facts.is_timed(findings) else ""
    )
    tiles.append(("Replications", f"{answer.spent:,}", took))
    return tiles
