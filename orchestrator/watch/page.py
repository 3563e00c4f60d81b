"""The documents that the watcher serves, one for each state that a run can be in."""

import dataclasses
import re
from functools import cache
from typing import Any

import jinja2

from orchestrator.report import wording
from orchestrator.run.progress import Progress, duration
from orchestrator.watch import figures
from orchestrator.watch.feeds import Glance
from orchestrator.watch.risk import WatchedRisk
from orchestrator.watch.subject import RunSubject
from stopping.answer import Answer
from workers.command_lines import quote

_SILENT_SECONDS = 10.0  # without a status, after which a run is no longer called running
_BADGES = {
    "running": "Running",
    "silent": "No news",
    "unconfirmed": "Checking",
    "ended": "Ended",
    "killed": "Not running",
}


def live(location: str, subject: RunSubject, glance: Glance, since: float) -> str:
    """The figures of a glance that was taken ``since`` seconds ago."""
    status = glance.status or {}
    names = status.keys() & {field.name for field in dataclasses.fields(Progress)}
    progress = Progress(**{name: status[name] for name in names})
    age = None if glance.age is None else glance.age + since
    state, risk = _state(glance, age), WatchedRisk(progress)
    last = glance.events[-1] if glance.events else None
    heading = figures.heading(subject, progress)
    if state == "killed":
        heading = "The run ended without a result"
    return _fill(
        "live.html",
        location,
        state=state,
        badge=_BADGES[state],
        heading=heading,
        age=age,
        last_words=last.message if last and last.kind == "ended" else "",
        subject=subject,
        progress=progress,
        first_stage=figures.in_first_stage(progress),
        done=figures.first_stage_done(progress),
        tiles=figures.tiles(subject, progress, risk, is_live=state == "running"),
        risk=risk,
        chart=risk.chart(),
        contenders=figures.contenders(subject, progress),
        failures=figures.failures(subject, glance.events),
    )


def _state(glance: Glance, age: float | None) -> str:
    if glance.running is None:
        return "unconfirmed"
    if glance.running:
        return "silent" if age is not None and age > _SILENT_SECONDS else "running"
    return "ended" if glance.has_ended else "killed"


def ended(location: str, subject: RunSubject, glance: Glance, report: str, answer: Answer) -> str:
    """The report, with the script that keeps watching. If unfinished, it says how to go on."""
    report = report.replace("</head>", '<script src="watch.js" defer></script>\n</head>', 1)
    if answer.is_final:
        return report
    failures = figures.failures(subject, glance.events)[:1] if answer.reason == "failed" else []
    notice = _fill("stopped.html", location, subject=subject, failures=failures)
    return re.sub(r"<main\b[^>]*>", lambda tag: tag[0] + notice, report, count=1)


def waiting(location: str) -> str:
    """While the store has not answered."""
    why = "Its folder or bucket has not answered yet, so it is not known whether it is running."
    return _fill("unread.html", location, badge="Checking", heading="Reading the run", why=why)


def unreadable(location: str, why: str) -> str:
    heading = "The run cannot be read"
    return _fill("unread.html", location, badge="State unknown", heading=heading, why=why)


def script() -> str:
    return _templates().get_template("watch.js").render()


def _fill(template: str, location: str, **more: Any) -> str:
    return _templates().get_template(template).render(location=location, **more)


@cache
def _templates() -> jinja2.Environment:
    packages = "orchestrator.watch", "orchestrator.report"
    environment = jinja2.Environment(
        loader=jinja2.ChoiceLoader([jinja2.PackageLoader(name) for name in packages]),
        autoescape=True,
        undefined=jinja2.StrictUndefined,
        trim_blocks=True,
        lstrip_blocks=True,
        auto_reload=False,
    )
    environment.filters.update(counted=wording.counted, duration=duration, quoted=quote)
    return environment
