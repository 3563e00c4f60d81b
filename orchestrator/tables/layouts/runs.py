"""Reduce a table with several rows per replication, such as time steps, to one row for each."""

import warnings
from dataclasses import replace
from typing import Any

import numpy as np
import pandas as pd

from orchestrator.tables.layouts import vocabulary as words
from orchestrator.tables.layouts.account import ReadingLog, listing, rows_named
from orchestrator.tables.layouts.asking import Unclear
from orchestrator.tables.layouts.leftovers import readings_of
from orchestrator.tables.layouts.profile import Profile, floats, repeated, split
from orchestrator.tables.layouts.roles import settings
from orchestrator.tables.layouts.survey import Survey
from orchestrator.tables.layouts.vocabulary import named
from stopping.arrays import Floats, Ints

STEPS = ("last", "mean")
_WITHIN = words.STEP + words.PERIOD + words.ENTITY
_FEW = 4  # a column with more values than this, or one that starts at 0, may count steps
_NUMBERED = r"^(\D*)([0-9]+(?:\.[0-9]+)?)(\D*)$"


def one_row_per_run(survey: Survey, account: ReadingLog) -> Survey:
    """The table with each run's rows made one, as ``step`` says. Without it, steps are refused."""
    given, inner = survey.given, _inner_columns(survey)
    if not (inner or (given.step and survey.numbering)):
        return survey
    numbering = [name for name in survey.numbering if name not in inner]
    keys = settings(survey, numbering + [n for n in inner if survey.profile[n].repeats], inner)
    if given.by and given.replication:
        keys = [name for name in keys if name in given.by or name in survey.responses]
    run = survey.groups([*keys, *numbering])
    clock, time = _clock(survey, inner, run)
    if not numbering:  # a run ends where its steps start again
        again = pd.Series(time).groupby(run).diff() < 0
        run = split(run, again.groupby(run).cumsum().to_numpy())
    found = (numbering or clock is not None) and repeated(run).any()
    if not found or (not keys and _is_the_only_setting(survey, inner)):
        return survey
    moment = split(run, pd.factorize(time)[0])
    if (once := _without_echoes(survey, moment, account)) is not None:
        return one_row_per_run(once, account)
    if given.step is None:
        rows = rows_named(survey.frame, np.flatnonzero(run == np.bincount(run).argmax()))
        raise Unclear(
            f"Each run has several rows, which differ in {listing(inner)}: {rows} are one run. "
            "Steps are not replications, and nor are a run's customers or agents.",
            readings_of(survey, keys, inner)[: -1 if numbering else None],  # that counts each row
        )
    if given.step == "last" and repeated(moment).any():
        raise Unclear(
            "A run has no one last row: no column counts its steps, or a step is listed twice.",
            [("each run's rows are to be averaged", {"step": "mean"})],
        )
    return _collapsed(survey, run, clock, time, account)


def _inner_columns(survey: Survey) -> list[Any]:
    """Those that tell apart the rows of one run."""
    inner = [name for name in survey.free if _is_within_runs(survey, name)]
    if named(inner, _WITHIN):  # then another label that loops inside a run may be a response
        return [name for name in inner if name in survey.numbers or named([name], _WITHIN)]
    return inner or (_likeliest_steps(survey) if survey.given.step else [])


def _is_the_only_setting(survey: Survey, inner: list[Any]) -> bool:
    """A column such as "time" names the alternative if no other can, and it comes in blocks."""
    if len(inner) != 1 or survey.given.step or survey.given.layout == "wide":
        return False
    profile = survey.profile[inner[0]]
    blocks = profile.repeats and profile.changes < profile.distinct
    return blocks and not named(inner, ("step", "tick", "ticks", "timestep", "epoch"))


def _is_within_runs(survey: Survey, name: Any) -> bool:
    """Whether a column evidently tells apart the rows of one run, and is no setting."""
    profile, asked = survey.profile[name], survey.given.step is not None
    if profile.distinct < 2 or name in (*survey.declared, *survey.responses):
        return False
    if not set(survey.numbering) - {name}:  # then only its name and its even steps show it
        timed = named([name], words.STEP + words.DATE * asked)
        even = timed and (profile.planned or len(set(np.diff(floats(profile.cells)))) == 1)
        return bool(even and (asked or _is_long(survey, name)))
    if not named([name], _WITHIN):
        return name in survey.labels and profile.planned and _loops_in_runs(survey, name)
    if name in survey.counters:
        return survey.is_nested(name)
    steps = profile.numeric and (profile.counting or 2 * profile.changes > len(survey.frame))
    inside = survey.is_nested(name) or _varies_in_a_numbered_run(survey, name)
    return inside or str(name).lower().endswith("id") or (steps and _is_long(survey, name))


def _likeliest_steps(survey: Survey) -> list[Any]:
    """The user has said that runs have steps: in a column called so, or the innermost loop."""
    free = [n for n in survey.free if n not in survey.declared and survey.numbering != [n]]
    timed = named([n for n in free if survey.profile[n].distinct > 1], words.STEP + words.PERIOD)
    loops = [n for n in survey.labels if n in survey.numbers and survey.profile[n].planned]
    loops = [
        n for n in loops if 2 * survey.profile[n].changes > len(survey.frame) > 2 * survey.turns(n)
    ]
    return (timed or loops)[:1]


def _loops_in_runs(survey: Survey, name: Any) -> bool:
    """``_is_within_runs`` for a planned column whose name says nothing."""
    counts = survey.profile[name].counting and _is_long(survey, name)
    if survey.is_nested(name) and (counts or survey.given.step):
        return True
    return survey.profile[name].numeric and _varies_in_a_numbered_run(survey, name)


def _is_long(survey: Survey, name: Any) -> bool:
    return survey.profile[name].distinct > _FEW or survey.profile[name].levels[0] == 0


def _varies_in_a_numbered_run(survey: Survey, name: Any) -> bool:
    """Where a column numbers the runs right through, each run has one value of every setting."""
    for run in (survey.profile[number] for number in named(survey.counters, ("run",))):
        keys = survey.given.by or survey.called[:1] or survey.labels
        fixed = [survey.profile[key].distinct for key in keys if not survey.varies(key, run.codes)]
        if any(1 < distinct < run.distinct for distinct in fixed):
            return survey.varies(name, run.codes)
    return False


def _clock(survey: Survey, inner: list[Any], run: Ints) -> tuple[Any, Floats]:
    """The column that puts a run's rows in order, if there is one, and each row's time.

    The likeliest tells all rows of a run apart, and runs one way through them, as a duration does
    not. Two such as a day and its hour may do so together.
    """
    counts = [name for name in inner if survey.profile[name].numeric]
    counts = [name for name in counts if not named([name], words.ENTITY + words.INDEX)]
    names = dict.fromkeys(named(inner, words.STEP + words.PERIOD) + counts)
    clocks = [(name, time) for name in names for time in _times(survey.profile[name])]
    if len(times := dict(reversed(clocks))) > 1:
        outer, within = sorted(times, key=lambda name: survey.profile[name].changes)[:2]
        joint = times[outer] + (times[within] - times[within].min()) / (np.ptp(times[within]) + 1)
        if not (pd.Series(joint).groupby(run).diff() <= 0).any():
            clocks.append((within, joint))
    found = []
    for name, time in clocks:
        steps = pd.Series(time).groupby(run).diff()
        erratic = (steps < 0).any() and (steps > 0).any()
        if survey.profile[name].repeats or not erratic:
            found.append((repeated(split(run, pd.factorize(time)[0])).any(), erratic, name, time))
    return min(found, key=lambda clock: clock[:2])[2:] if found else (None, np.zeros(len(run)))


def _times(profile: Profile) -> list[Floats]:
    """The ways to put a column in order. Text that is no number or date is in the file's order."""
    if profile.numeric:
        return [time for time in [floats(profile.cells)] if np.isfinite(time).all()]
    parts = pd.Series(profile.levels).astype(str).str.extract(_NUMBERED)
    if parts[1].notna().all() and parts[0].nunique() == parts[2].nunique() == 1:  # as "week 7"
        return [parts[1].to_numpy(np.float64)[profile.codes]]
    with warnings.catch_warnings():
        warnings.simplefilter("ignore")  # pandas warns when it has to guess the format
        ways: list[dict[str, Any]] = [{"format": "ISO8601"}, {}, {"dayfirst": True}]
        dates = [pd.to_datetime(profile.levels, errors="coerce", utc=True, **way) for way in ways]
    ranks = [found.argsort().argsort() + 1.0 for found in dates if not found.hasnans]
    return [rank[profile.codes] for rank in ranks] or [profile.codes.astype(np.float64)]


def _without_echoes(survey: Survey, moment: Ints, account: ReadingLog) -> Survey | None:
    """Where each agent has a row, an output of the whole model is repeated on them all."""
    objective = survey.given.objective
    if objective not in survey.profile or survey.varies(objective, moment):
        return None
    varying = [name for name in survey.frame.columns if survey.varies(name, moment)]
    agents = [name for name in varying if name not in survey.indexes]
    if not agents:
        return None
    first = ~repeated(moment)
    account.skipped.append(f"{(~first).sum():,} rows that repeat the output for each {agents[0]!r}")
    return Survey(survey.frame[first].drop(columns=varying), survey.given)


def _collapsed(survey: Survey, run: Ints, clock: Any, time: Floats, account: ReadingLog) -> Survey:
    frame, given, count = survey.frame, survey.given, np.bincount(run)
    last = np.lexsort((time, run))[np.cumsum(count) - 1]
    varying = [name for name in frame.columns if survey.varies(name, run)]
    labels = [n for n in varying if n in survey.labels and _is_within_runs(survey, n)]
    outputs = [name for name in varying if name in survey.numbers and name not in (clock, *labels)]
    dropped = [name for name in varying if name not in (*outputs, given.objective)]
    runs = frame.iloc[last].drop(columns=dropped)
    if given.step == "mean":
        for name in outputs:
            runs[name] = np.bincount(run, survey.finite(name, name == given.objective)) / count
        over = "rows" if clock is None else f"steps ({clock!r})"
        account.taken.append(f"averaged over the {over} of each run")
    else:
        account.taken.append(f"at the last step ({clock!r}) of each run")
        account.skipped.append(f"{len(frame) - len(last):,} rows of earlier steps")
    account.skip_columns([name for name in dropped if name != clock], "not the same within a run")
    if np.ptp(ends := time[last]) and survey.profile[clock].repeats:
        account.cautions.append(
            f"The runs end at different steps, from {ends.min():g} to {ends.max():g}. "
            "Check that none was cut short."
        )
    return Survey(runs, replace(given, step=None), outputs)
