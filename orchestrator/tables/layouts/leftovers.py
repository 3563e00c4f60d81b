"""Check whether unused columns or repeated rows of a table could change the answer."""

from collections.abc import Sequence
from typing import Any

import numpy as np
import pandas as pd
from scipy.special import fdtrc

from orchestrator.tables.files.reading import row_number
from orchestrator.tables.layouts import vocabulary as words
from orchestrator.tables.layouts.account import ReadingLog, listing
from orchestrator.tables.layouts.asking import Reading, Unclear
from orchestrator.tables.layouts.forms import FOLDS
from orchestrator.tables.layouts.profile import Profile, floats, repeated, split
from orchestrator.tables.layouts.samples import Samples
from orchestrator.tables.layouts.survey import Survey
from orchestrator.tables.layouts.vocabulary import named
from stopping.arrays import Ints
from stopping.validation import InputError

_LEVEL = 0.01  # of the test that a column has no bearing on the outputs


def readings_of(survey: Survey, keys: Sequence[Any], names: Sequence[Any]) -> list[Reading]:
    """All that the columns ``names`` may be, beside ``keys``. Those that fail are dropped later."""
    numbering = [name for name in survey.numbering if name not in names]
    runs = [name for name in numbering if not names or words.subject(name) not in words.FOLD]
    in_runs = bool(runs) and survey.count([*keys, *numbering]) < len(survey.frame)
    timed = named(names, words.STEP + words.PERIOD)
    found: list[Reading] = []
    if in_runs or (timed and not numbering):
        mean = {"step": "mean", "replication": numbering} if numbering else {"step": "mean"}
        found += [("a run's rows are to be averaged", mean)]
        found.insert(0 if timed else 1, ("a run's last step counts", {"step": "last"}))
    elif names and survey.count([*keys, names[0]]) < len(survey.frame):
        mean = {"step": "mean", "replication": [names[0]]}
        found += [(f"the rows with one {names[0]!r} are a run, to be averaged", mean)]
    if not names:
        return found
    found += [(f"the alternative includes {listing(names)}", {"by": [*keys, *names]})]
    profile = survey.profile[names[0]]
    few = (profile.distinct <= 4 or (profile.repeats and not profile.numeric)) and not timed
    for j in np.argsort(-np.bincount(profile.codes), kind="stable")[: 2 * few]:
        if isinstance(level := profile.levels[j], str | int | float):
            found += [(f"only {names[0]!r} = {level!r} counts", {"where": {names[0]: level}})]
    return [*found, ("each row is an independent run", {"replication": [*numbering, *names]})]


def check_statuses(survey: Survey, account: ReadingLog) -> None:
    """The output of a run that failed or was cut short is not that of its alternative."""
    for name in survey.statuses:
        problem = (
            f"Column {name!r} has {listing(survey.profile[name].levels)}, so not all rows ended "
            "alike. All were counted, though a run that failed or was cut short has no true output."
        )
        choices = [r for r in readings_of(survey, [], [name]) if not {"by", "step"} & set(r[1])]
        account.doubts.append(Unclear(problem, choices))


def check_repeats(survey: Survey, keys: list[Any], objective: Any, account: ReadingLog) -> None:
    """Rows with the same alternative and replication would overstate what is known.

    Where the user named the alternative, a number may come again in a later batch of outputs.
    """
    numbering, given = survey.numbering, survey.given
    group = survey.groups([*keys, *numbering])
    if not numbering or not (again := repeated(group) & survey.numbered).any():
        return
    first = row_number(survey.frame, int((group == group[again.argmax()]).argmax()))
    problem = (
        f"In the outputs, a replication is listed twice: "
        f"{survey.cell(numbering[0], int(again.argmax()))}, as row {first} does for the same "
        "alternative."
    )
    differ = [n for n in survey.frame if n not in survey.indexes and survey.varies(n, group)]
    if not differ:
        raise InputError(f"{problem} The rows are the same throughout. Remove the copies.")
    apart = [n for n in differ if n != objective and not survey.profile[n].measured]
    apart = [name for name in apart if survey.profile[name].planned] or apart[:1]
    problem += f" The rows differ in {listing(differ)}."
    together = (np.diff(group) == 0).sum() == again.sum() and group.max() >= survey.count(keys)
    if together or given.replication or not (given.by or given.layout == "wide"):
        raise Unclear(problem, readings_of(survey, keys, apart))
    account.doubts.append(Unclear(f"{problem} All were counted.", readings_of(survey, keys, apart)))


def check_numbering(samples: Samples, survey: Survey, account: ReadingLog) -> None:
    """What names the replications may show that they are folds, steps, or no replications."""
    if samples.numbering is None or not len(samples.values):
        return
    numbering, frame = samples.numbering, survey.frame
    names = [*numbering, *samples.could_pair]
    labels = [*numbering.iloc[0], *frame[list(samples.could_pair)].iloc[0]]
    if {part for x in names + labels for part in words.parts(x)} & {*words.FOLD, "split", "cv"}:
        account.doubts.append(Unclear(FOLDS))
    if (odd := np.flatnonzero(samples.unnumbered)).size:
        account.cautions.append(
            f"The outputs in {samples.place(frame, odd)} have no replication's number, but "
            "were counted like the others."
        )
    for name in [] if survey.given.replication else numbering:
        mixed = numbering[name].dtype == object and Profile(numbering[name]).numeric
        if mixed and (odd := np.flatnonzero(numbering[name].map(type).isin([str]))).size:
            problem = f"The outputs in {samples.place(frame, odd)} have a word for a number."
            counted = ("they are replications", {"replication": list(numbering)})
            account.doubts.append(Unclear(f"{problem} They were counted.", [counted]))


def check_steps(survey: Survey, keys: list[Any], account: ReadingLog) -> None:
    """Iterations that share a seed or a run may be the steps of that run."""
    runs, steps = (named(survey.numbering, x) for x in (words.SEED + words.RUN, words.PERIOD))
    guessed = runs and steps and not survey.given.replication
    if guessed and survey.varies(steps[0], survey.groups([*keys, *runs])):
        problem = f"Rows with the same {listing(runs)} differ in {steps[0]!r}. All were counted."
        account.doubts.append(Unclear(problem, readings_of(survey, keys, steps)))


def account_for(
    survey: Survey, samples: Samples, keys: Sequence[Any], used: Sequence[Any], account: ReadingLog
) -> None:
    """Give the reason why each column that is not ``used`` can be ignored, or else a doubt."""
    reasons: dict[str, list[Any]] = {}
    settled = {*used, *survey.given.beside, *survey.statuses}
    for name in survey.frame.columns:
        if name not in settled:
            reasons.setdefault(_why_ignored(survey, samples, name), []).append(name)
    for why, names in reasons.items():
        account.skip_columns(names, why or "not accounted for")
    if left := reasons.get(""):
        problem = (
            f"The answer may depend on {listing(left)}, which this reading leaves out: it counts "
            "each row as an independent replication."
        )
        account.doubts.append(Unclear(problem, readings_of(survey, keys, left)))


def _why_ignored(survey: Survey, samples: Samples, name: Any) -> str:
    """The reason, or "" if the column could change the answer."""
    profile = survey.profile[name]
    if profile.distinct == 1:
        return "one value"
    if name in (*survey.indexes, *survey.given.replication):
        return "numbering"
    if profile.measured and name not in (*survey.counters, *survey.declared):
        return "other outputs"
    cells = split(samples.owner, profile.codes[samples.rows])
    recurs = cells.max() + 1 < len(cells)  # within an alternative
    has_runs = named(survey.numbering, words.REPLICATION) or survey.given.replication
    if not (has_runs or recurs) and _names_parts_of_runs(survey, name):
        return ""
    if name in survey.counters:
        return "" if recurs and profile.repeats and _matters(samples, cells) else "numbering"
    if name in survey.declared:
        return ""
    if profile.numeric and not _is_like_a_setting(survey, name):
        return "other outputs"
    if survey.is_unique(name) or (has_runs and not recurs):
        return "labels of replications"
    return _why_label_ignored(survey, samples, name, cells if recurs else None)


def _why_label_ignored(survey: Survey, samples: Samples, name: Any, cells: Ints | None) -> str:
    """``cells`` are the groups that the label makes of an alternative's rows, if it makes any."""
    profile, given = survey.profile[name], survey.given
    shared = 1 < survey.count(survey.numbering) < len(survey.frame)  # between alternatives
    if given.replication and shared and not survey.varies(name, survey.groups(given.replication)):
        return "labels of replications"
    guessed = samples.others is not None and not given.by and name in survey.labels
    if (profile.planned or guessed) and not (given.replication or shared or cells is None):
        return ""  # a setting; or a run, of which there may be too few to show a difference
    matters = _matters(samples, profile.codes[samples.rows] if cells is None else cells)
    return "" if matters else "no sign that the outputs depend on it"


def _names_parts_of_runs(survey: Survey, name: Any) -> bool:
    """Whether a column says that each row is a customer or a step, by its name or its labels."""
    profile = survey.profile[name]
    entity = named([name], words.ENTITY) or words.stem(profile.cells.iloc[0]) in words.ENTITY
    of_runs = (*words.REPLICATION, *words.CASE, "", "sim", "simulation", "exp", "experiment")
    identifies = words.parts(name)[-1:] == ["id"] and words.subject(name) not in of_runs
    step = named([name], words.STEP + words.PERIOD) and profile.planned
    return bool(entity or identifies or step) and not profile.measured


def _is_like_a_setting(survey: Survey, name: Any) -> bool:
    """Whether numbers are planned; or drawn as a tuner does, a few values about equally often,
    or with uneven steps between them, unlike counts."""
    profile = survey.profile[name]
    if name not in survey.labels or survey.is_stored:
        return False
    times = np.bincount(profile.codes)
    steps = np.diff(np.unique(floats(profile.cells)))
    events = set(profile.levels) == {0, 1} and profile.cells.dtype.kind != "b"
    flat = 2 * times.min() >= times.max() and not events
    drawn = times.min() >= 5 and (flat or not np.allclose(steps, steps[:1]))
    return profile.planned or (drawn and survey.count(survey.numbering) in (1, len(survey.frame)))


def _matters(samples: Samples, cells: Ints) -> bool:
    """Whether outputs differ between ``cells``: the F test, on each alternative's z-scores."""
    outputs = pd.Series(samples.values).groupby(samples.owner)
    z = ((samples.values - outputs.transform("mean")) / outputs.transform("std")).fillna(0)
    between, total = (z.groupby(cells).transform("mean") ** 2).sum(), (z**2).sum()
    k, groups = outputs.ngroups, len(np.unique(cells))
    free = groups - (k if len(np.unique(cells * k + samples.owner)) == groups else 1)
    left = len(z) - k - free
    if min(free, left, between) <= 0:
        return False
    return bool(fdtrc(free, left, between / free * left / max(total - between, 1e-12)) < _LEVEL)
