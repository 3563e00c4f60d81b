"""A run's progress in the page's words: the heading, the tiles, the contenders, the failures."""

import datetime
import math
import re
from typing import NamedTuple

from orchestrator.report import wording
from orchestrator.run.progress import Progress, duration
from orchestrator.watch.events import FAILURES, LoggedEvent
from orchestrator.watch.risk import WatchedRisk
from orchestrator.watch.subject import RunSubject

_RECENT = 8  # failures
_MESSAGE = 400  # characters of one
_POSITION = re.compile(r"Replication \d+ of alternative (\d+)")


class ContenderRow(NamedTuple):
    name: str
    leads: bool
    standing: str
    estimate: str
    error: str
    replications: str


def in_first_stage(progress: Progress) -> bool:
    return progress.leader is None and not progress.stage and not progress.trace


def heading(subject: RunSubject, progress: Progress) -> str:
    question = subject.question
    if in_first_stage(progress):
        return "First stage: no leader yet" if progress.replications else "Starting"
    if question.estimates_only:
        return "Narrowing the estimates"
    if question.across.meaning == "each":
        return f"A choice for each of {question.across.words}"
    if progress.leaders > 1:
        return f"{progress.leaders:,} alternatives are in the lead"
    leader, design, table = progress.leader, progress.design, subject.alternatives
    if progress.contenders:  # which may be a little older than the leader; the page must agree
        first = progress.contenders[0]
        leader, design = (first["alternative"], first["design"]) if first["leads"] else (None, None)
    if name := subject.label(leader, design):
        whole = name if table.searched else table.label((leader or 0) // question.across.width)
        return f"In the lead: {whole}"
    return "None seems to meet the limits so far" if question.limits else "No leader yet"


def first_stage_done(progress: Progress) -> int:
    return max(min(progress.replications, progress.first_stage - (progress.remaining or 0)), 0)


def tiles(
    subject: RunSubject, progress: Progress, risk: WatchedRisk, *, is_live: bool
) -> list[tuple[str, str, str]]:
    """The headline figures, as (name, value, remark). Only a live run has time left."""
    tiles, first = [], in_first_stage(progress)
    if risk.value is not None and not first:
        target = f"; the target is {risk.target}" * bool(risk.target)
        tiles.append((risk.title, risk.now, f"so far{target}"))
    if progress.undecided is not None and not first and progress.quantity != "survivors":
        table = subject.alternatives
        among = (
            "those in the race" if table.searched else wording.counted(len(table), "alternative")
        )
        tiles.append(("Undecided", f"{progress.undecided:,}", f"of {among}"))
    if is_live:
        name, left = "Time left" + " in this stage" * first, progress.remaining_seconds
        if left is None:
            tiles.append((name, wording.BLANK, "no estimate yet"))
        else:
            tiles.append((name, duration(left), "a rough estimate"))
    took = f"in {duration(progress.seconds)}" * bool(progress.seconds)
    if is_live and (rest := progress.remaining) and not first:
        took += f"; about {round(rest, 2 - len(str(int(rest)))):,} more to go"
    return [*tiles, ("Replications", f"{progress.replications:,}", took)]


def contenders(subject: RunSubject, progress: Progress) -> list[ContenderRow]:
    rows, question = [], subject.question
    for each in () if in_first_stage(progress) else progress.contenders:
        mean, error = (math.nan if x is None else x for x in (each["estimate"], each["stderr"]))
        leads = each["leads"] and not question.estimates_only
        if question.across.apart and not (leads or each["undecided"]):
            continue  # a good value in an easy condition says nothing
        settled = "Precise" if question.estimates_only else "Unlikely"
        row = ContenderRow(
            name=subject.label(each["alternative"], each["design"]),
            leads=leads,
            standing="Leading" if leads else "Undecided" if each["undecided"] else settled,
            estimate=wording.amount(mean, error),
            error=wording.amount(error, error),
            replications=f"{each['replications']:,}",
        )
        rows += [row] * bool(row.name)
    return rows


def failures(subject: RunSubject, events: list[LoggedEvent]) -> list[tuple[str, str, str, str]]:
    """The newest first, as (key, time, kind, message)."""
    found: list[tuple[str, str, str, str]] = []
    current = True  # whether positions are those of the present alternatives
    for event in reversed(events):
        current &= event.kind != "revised"
        if event.kind in FAILURES and len(found) < _RECENT:
            message, match = event.message, _POSITION.match(event.message)
            if current and match and (name := subject.label(int(match[1]))):
                message = f"{match[0]} ({name}){message[match.end() :]}"
            when = datetime.datetime.fromtimestamp(event.time).astimezone()
            shown = f"{when.day} {when:%b, %H:%M:%S %Z}"
            message = wording.shorten(message, _MESSAGE)
            found.append((f"{event.time} {event.kind}", shown, FAILURES[event.kind], message))
    return found
