"""The report as one self-contained page, and a compact view for notebooks."""

from collections.abc import Mapping
from functools import cache
from typing import Any

import jinja2
import numpy as np

from orchestrator.differences import differences
from orchestrator.findings import Findings
from orchestrator.report import alike, comparison, facts, listing, opening, wording
from orchestrator.report.names import Names, labelled
from stopping.answer import Column
from stopping.text import printable
from stopping.validation import InputError


def render(
    findings: Findings,
    baseline: Any = None,
    *,
    title: str | None = None,
    labels: Mapping[str, str] | None = None,
) -> str:
    """The whole report, as ``Result.report`` describes it. It has no scripts and loads nothing."""
    # Matplotlib is slow to import.
    from orchestrator.report import canvas, conditions, curves, factors, outputs, plots, search

    if title is not None and not isinstance(title, str):
        raise InputError(f"title must be text, not {title!r:.80}.")
    findings = labelled(findings, labels)
    answer, groups = findings.answer, alike.groups(findings)
    everyone, ranked = answer.order(), alike.once(findings, groups)
    top = facts.contenders(findings, ranked, plots.CONTENDERS)
    checks = len(facts.trace(findings)[0])
    listed = answer.replications and not (findings.selections or answer.search)
    spanned = factors.of(findings) if listed else []
    changes, lines = conditions.of(findings), curves.names(findings.samples)
    compared = None
    if baseline is not None or answer.baseline is not None:
        compared = differences(findings, baseline)
    shown = {
        "conditions": changes is not None,
        "factors": bool(spanned or search.slices(findings)),
        "search": bool(answer.search and answer.search.trace),
        "spread": bool(outputs.of_leaders(findings, ranked)),
        "outputs": bool(outputs.other_names(findings)),
        "curves": bool(lines),
        "contenders": bool(np.isfinite(top.mean).any()),
        "question": answer.question.weighs and answer.replications > 0 and not findings.by_pair,
        "progress": checks > (findings.analyzed is not None),
        "allocation": findings.answer.replications > 0,
        "time": facts.is_timed(findings),
    }
    images = {
        kind: [
            canvas.data_uri(
                plots.draw(findings, kind, everyone if kind == "allocation" else ranked, width)
            )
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
        groups,
        title=printable(title or ""),
        tiles=opening.tiles(findings),
        drawn=facts.drawn(findings),
        limited=bool(facts.limits(findings, facts.drawn(findings))),
        images=images,
        checks=checks,
        changes=changes and conditions.summary(findings, changes),
        by_condition=changes and conditions.table(findings, changes),
        curves_left_out=max(len(lines) - curves.PANELS, 0),
        judged=outputs.judged(findings),
        factors=spanned and factors.caption(findings, spanned),
        others=shown["outputs"] and outputs.table(findings, ranked),
        other_count=len(outputs.other_names(findings)),
        differences=compared,
        comparison=compared and comparison.of(findings, compared),
        reliance=opening.reliance(findings),
        quantity=wording.quantity(answer.quantity),
        upcoming=listing.next_steps(findings),
        upcoming_total=int(upcoming.sum()),
        upcoming_alternatives=int(np.count_nonzero(upcoming)),
        timed=shown["time"],
    )


def fragment(findings: Findings) -> str:
    """The opening and the first contenders. Styles are inline, so none reaches the notebook."""
    groups = alike.groups(findings)
    top = facts.contenders(findings, alike.once(findings, groups), 5)
    return _fill("fragment.html", findings, top, groups)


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


def _fill(
    template: str, findings: Findings, top: facts.Shown, groups: dict[int, list[int]], **more: Any
) -> str:
    return (
        _templates()
        .get_template(template)
        .render(
            findings=findings,
            answer=findings.answer,
            names=Names(findings),
            k=len(findings.alternatives),
            opening=opening.of(findings, groups),
            contenders=listing.contenders(findings, top, groups),
            **more,
        )
    )
