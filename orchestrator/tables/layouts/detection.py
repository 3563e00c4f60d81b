"""Detect the layout of a table of outputs: long, wide, a row per alternative, or a summary."""

from orchestrator.tables.layouts import vocabulary as words
from orchestrator.tables.layouts.account import listing
from orchestrator.tables.layouts.asking import Reading, Unclear
from orchestrator.tables.layouts.profile import contrast, floats
from orchestrator.tables.layouts.survey import Survey
from orchestrator.tables.layouts.vocabulary import named

LAYOUTS = {
    "long": "a row per replication",
    "wide": "a column per alternative",
    "rows": "a row per alternative",
    "summary": "n, mean and standard deviation",
}
EXPORT_REPLICATIONS = (
    "If a row holds means, the replications are needed: export a row for each, or add the columns "
    "n and sd."
)


def readings(*layouts: str) -> list[Reading]:
    return [(f"it has {LAYOUTS[name]}", {"layout": name}) for name in layouts]


def layout_of(survey: Survey) -> str:
    """The layout that was given, or else the only one that fits."""
    given, rows = survey.given, len(survey.frame)
    if given.layout:
        return given.layout
    if survey.series and given.objective is None and survey.count(given.by) in (1, rows):
        return "rows"
    if is_summary(survey):
        return "summary"
    numbered_again = any(survey.profile[name].repeats for name in survey.numbering)
    if given.objective is not None or survey.declared or numbered_again:
        return "long"
    return _by_labels(survey) or _by_numbers(survey)


def is_summary(survey: Survey) -> bool:
    columns, objective = list(survey.frame.columns), survey.given.objective
    means = words.statistics(columns, words.MEAN)
    spreads = [subject for _, _, subject in words.statistics(columns, words.SPREAD)]
    counted = bool(named(columns, words.COUNT))
    if not means or survey.given.replication or named(columns, ("output", "replication", "rep")):
        return False
    if objective in columns:
        return counted and bool(spreads) and objective in [name for name, _, _ in means]
    mean, _, subject = means[0]
    steady = [name for name in survey.rest if not survey.profile[name].measured]
    if mean in steady and steady != survey.rest and survey.count(steady) < len(survey.frame):
        return False  # the mean is a parameter of the model
    if subject:  # without a count, these may be the outputs of replications
        labelled = any(survey.profile[name].repeats for name in survey.text)
        return subject in spreads and (counted or not labelled)
    return counted or "" in spreads


def _by_labels(survey: Survey) -> str | None:
    """Labels that recur name the alternatives of a long table. None if there are no labels."""
    by = list(survey.given.by)
    text = [name for name in survey.text if name not in survey.statuses]
    text = [name for name in text if 2 * survey.frame[name].count() > len(survey.frame)]
    telling = [name for name in text if survey.profile[name].distinct > 1]
    labels = by or survey.called or (telling if len(survey.numbers) > 1 else text)
    if not labels:
        return None
    numbers = [name for name in survey.numbers if name not in labels]
    recur = survey.count(by) < len(survey.frame) if by else set(labels) & set(survey.labels)
    if len(numbers) == 1 or recur or (survey.count(labels) == 1 < len(survey.frame)):
        return "long"
    if by and len(numbers) > 2 and not contrast([floats(survey.frame[n]) for n in numbers]):
        return "rows"
    survey.refuse_times([] if numbers else survey.text)
    raise Unclear(
        f"The outputs have one row for each {listing(labels[:3])} and no spread, in the columns "
        f"{listing(survey.frame.columns)}. {EXPORT_REPLICATIONS}",
        readings("rows", "wide"),
    )


def _by_numbers(survey: Survey) -> str:
    """In a table of numbers alone, settings show by their pattern, and an output by its name."""
    profiles = [survey.profile[name] for name in survey.numbers]
    planned = [profile for profile in profiles if profile.planned]
    # Counts that take two values, or have few rows, fall into a pattern by chance.
    evident = len(survey.frame) > 12 and any(profile.distinct > 2 for profile in planned)
    unlike = contrast([floats(p.cells) for p in profiles]) or not all(p.repeats for p in profiles)
    copied = not any(profile.whole for profile in profiles) and len(planned) == len(profiles)
    if (planned and (evident or unlike) and not copied) or named(survey.numbers, words.SCORE):
        return "long"
    if survey.counters or (survey.headed and (len(planned) < 2 or copied)):
        return "wide"
    raise Unclear(
        f"The layout of the outputs is not clear from the columns {listing(survey.frame.columns)}.",
        readings("wide", "rows", "long"),
    )
