"""Tables with several rows for each run of the model: one for each step, or for each agent."""

from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd

from orchestrator.tables import vocabulary as words
from orchestrator.tables.account import Account, listing, rows_named
from orchestrator.tables.layouts import Survey
from orchestrator.tables.profile import floats
from orchestrator.tables.text_table import option
from orchestrator.tables.vocabulary import named, plain
from stopping.arrays import Floats, Ints
from stopping.validation import InputError

STEPS = ("last", "mean")


@dataclass(frozen=True)
class _Steps:
    column: Any
    time: Floats
    run: Ints  # a number for each row's run


def one_row_per_run(
    survey: Survey, by: list[Any] | None, objective: Any, step: str | None, account: Account
) -> Survey:
    """The survey of the table with each run's rows made one."""
    if any(survey.is_unique(name) for name in named(survey.counters, ("seed", *words.RUN))):
        return survey
    survey = _without_agents(survey, by, objective, account)
    steps = _find(survey, by or [], objective, asked=step is not None)
    if steps is None:
        return survey
    if step is None:
        rows = rows_named(survey.frame, np.flatnonzero(steps.run == steps.run[0]))
        also = [*(by or _settings(survey, steps, objective)), steps.column]
        raise InputError(
            f"Each run has several rows, one for each step in column {steps.column!r}: {rows} are "
            f"one run. Steps are not replications. Give {option('step', 'last')} for each run's "
            f"last step, or {option('step', 'mean')} for its mean over the steps. If "
            f"{steps.column!r} is a setting, give {option('by', ','.join(map(str, also)))}."
        )
    return _collapse(survey, steps, step, account)


def _settings(survey: Survey, steps: _Steps, objective: Any) -> list[Any]:
    return [
        name
        for name in survey.rest
        if name != objective
        and survey.profile[name].distinct > 1
        and _steady(survey, name, steps.run)
    ]


def _steady(survey: Survey, name: Any, group: Ints) -> bool:
    """Whether a column has one value in each group."""
    codes = survey.profile[name].codes
    one = np.zeros(int(group.max()) + 1, dtype=np.int64)
    one[group] = codes
    return bool((one[group] == codes).all())


def _without_agents(
    survey: Survey, by: list[Any] | None, objective: Any, account: Account
) -> Survey:
    """Where a run's step has a row for each agent, the model's own outputs repeat on them all."""
    if survey.run_id is None:
        return survey
    keys = [survey.run_id, *named(survey.frame.columns, words.STEP)[:1]]
    group = survey.groups(keys)
    first = np.diff(group, prepend=-1) != 0
    if first.all() or first.sum() > group.max() + 1:
        return survey
    varying = [name for name in survey.rest if not _steady(survey, name, group)]
    if not varying or set(varying) & set(by or ()):
        return survey
    if objective is None or objective in varying:
        if len(keys) == 1 and not any(plain(name).endswith("id") for name in varying):
            return survey  # they may be steps, or stacked responses
        if varying[0] in survey.text and len(set(varying) & set(survey.numbers)) == 1:
            return survey
        raise InputError(
            f"Each run has several rows with the same {listing(keys)}, which differ in "
            f"{listing(varying)}, as those of agents do. They are not replications. Name an output "
            "of the whole run with objective (--objective), or export one row for each run."
        )
    account.skipped.append(
        f"{(~first).sum():,} rows that repeat the output for each {varying[0]!r}"
    )
    return Survey(survey.frame[first].drop(columns=[*varying, *survey.indexes]))


def _find(survey: Survey, by: list[Any], objective: Any, asked: bool) -> _Steps | None:
    columns = [
        name for name in survey.frame.columns if name not in (*by, objective, *survey.indexes)
    ]
    timed = named(columns, words.STEP + words.PERIOD)
    others = [name for name in survey.numbers if name in columns and name not in survey.called]
    if not named(survey.counters, words.NUMBERING) and not asked:
        timed, others = named(columns, words.STEP), []
    for name in dict.fromkeys(timed + others[:20]):
        profile = survey.profile[name]
        time = floats(profile.cells) if profile.numeric else profile.codes.astype(np.float64)
        if name not in timed and ((np.diff(time) > 0).mean() < 0.6 or not profile.repeats):
            continue
        dated = profile.numeric or any(map(str.isdigit, str(profile.cells.iloc[0])))
        if profile.distinct > 1 and dated and np.isfinite(time).all():
            steps = _as_steps(survey, name, time, by, objective, asked)
            if steps is not None:
                return steps
    return None


def _as_steps(
    survey: Survey, name: Any, time: Floats, by: list[Any], objective: Any, asked: bool
) -> _Steps | None:
    """The runs, if column ``name`` counts their steps and is not a setting of the model."""
    rows, profile = len(time), survey.profile[name]
    counters = [c for c in named(survey.counters, words.NUMBERING) if c != name]
    counters = [c for c in counters if not survey.is_unique(c)]
    counters = [c for c in counters if survey.profile[c].distinct > 1 or named([c], words.RUN)]
    if not counters and named([name], words.NUMBERING if asked else words.NUMBERING + words.PERIOD):
        return None
    identified = survey.run_id not in (None, name) and survey.count([survey.run_id, name]) == rows
    keys = [] if identified else _keys(survey, name, counters, by, objective)
    run = survey.groups([survey.run_id] if identified else keys + counters)
    if not counters:  # a run ends where its steps start again
        lap = pd.Series(time).groupby([run, time]).cumcount().to_numpy()
        run = pd.factorize(run * (lap.max() + 1) + lap)[0]
    steps = _Steps(name, time, run)
    if rows < 1.5 * (run.max() + 1):
        return None
    clock, period = bool(named([name], words.STEP)), bool(named([name], words.PERIOD))
    if identified or (asked and (clock or period)):
        return steps
    same = np.diff(run) == 0
    rising = same.mean() >= 0.45 and bool((np.diff(time)[same] >= 0).all())
    if not profile.repeats and counters:  # the times of events
        return steps if (clock or period) and rising and same.mean() > 0.7 else None
    levels = np.unique(time)
    gaps = np.diff(levels)
    even = np.allclose(gaps[:-1], gaps[0], rtol=1e-3)  # a run may end between two samplings
    if not even or pd.Series(time).groupby(run).min().nunique() > 1:
        return None
    # A design runs its replications in its innermost or outermost loop. Steps lie inside that.
    between = bool(keys and counters) and (
        min(map(survey.changes, keys)) < max(map(survey.changes, counters))
    )
    from_start = levels[0] == 0 or (bool(keys) and levels[0] <= gaps[0])
    if clock and not counters:
        found = len(levels) > 3 and (rising or levels[0] == 0) and (bool(keys) or not run.any())
    elif clock:
        found = (rising and (between or levels[0] == 0)) or (
            from_start and len(levels) > (4 if rising else 7)
        )
        found = found or (bool(keys) and levels[0] == 0 and gaps[0] == 1)
    elif period:
        found = rising and len(levels) > (2 if between else 6) and (between or from_start)
        found = found or (bool(keys) and from_start and gaps[0] == 1 and len(levels) > 11)
    else:
        found = rising and (asked or (between and from_start and len(levels) > 4))
    return steps if found else None


def _keys(
    survey: Survey, step: Any, counters: list[Any], by: list[Any], objective: Any
) -> list[Any]:
    """The columns that, with the replication's number and the step, tell the rows apart."""
    free = [name for name in survey.rest if name not in (step, objective, *by)]
    keys = by or [name for name in survey.called if name in free][:1]
    for name in sorted(free, key=lambda name: name not in survey.called + survey.text):
        profile = survey.profile[name]
        if profile.repeats and (
            not profile.numeric or profile.planned or not np.ptp(np.bincount(profile.codes))
        ):
            known = keys + counters + [step] * survey.profile[step].repeats
            if survey.count([*known, name]) > survey.count(known):
                keys = [*keys, name]
    return keys


def _collapse(survey: Survey, steps: _Steps, how: str, account: Account) -> Survey:
    frame, run = survey.frame, steps.run
    order = np.lexsort((steps.time, run))
    again = (np.diff(run[order]) == 0) & (np.diff(steps.time[order]) == 0)
    if again.any():
        at = int(again.argmax())
        raise InputError(
            f"In the outputs, a step is listed twice: {rows_named(frame, order[at : at + 2])} "
            f"have the same run and {steps.column!r}. Remove the repeat, or number the runs apart."
        )
    count = np.bincount(run)
    last = order[np.cumsum(count) - 1]
    varying = [name for name in frame.columns if not _steady(survey, name, run)]
    outputs = [name for name in varying if name in survey.numbers and name != steps.column]
    runs = frame.iloc[last].drop(columns=[name for name in varying if name not in outputs])
    if how == "mean":
        for name in outputs:
            values = floats(frame[name])
            runs[name] = np.bincount(run, values) / count
        account.taken.append(f"averaged over the steps ({steps.column!r}) of each run")
    else:
        account.taken.append(f"at the last step ({steps.column!r}) of each run")
        account.skipped.append(f"{len(frame) - len(last):,} rows of earlier steps")
    ends = steps.time[last]
    if np.ptp(ends) and survey.profile[steps.column].repeats:
        account.cautions.append(
            f"The runs end at different steps, from {ends.min():g} to {ends.max():g}. "
            "Check that none was cut short."
        )
    return Survey(runs, outputs)
