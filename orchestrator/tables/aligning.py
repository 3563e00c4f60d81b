"""Match existing outputs, given as ``data=``, to the alternatives of a run."""

import dataclasses
from collections.abc import Mapping
from typing import Any

import pandas as pd

from orchestrator.tables import pairing
from orchestrator.tables.layouts import vocabulary as words
from orchestrator.tables.layouts.account import listing
from orchestrator.tables.layouts.asking import Unclear
from orchestrator.tables.layouts.matching import as_text, positions, same_names
from orchestrator.tables.layouts.profile import Profile
from orchestrator.tables.layouts.stacked import holding
from orchestrator.tables.layouts.survey import STORED
from orchestrator.tables.layouts.vocabulary import named
from orchestrator.tables.outputs import Outputs, as_frame, is_by_name, read_outputs, summarised
from stopping.numerics.moments import Moments
from stopping.validation import InputError


def align(
    alternatives: pd.DataFrame,
    data: Any,
    *,
    objective: str | None = None,
    sign: float = 1.0,
    options: Mapping[str, Any] | None = None,
) -> Outputs:
    """The outputs in ``data``, with moments for each of ``alternatives``: n is 0 where it has none.

    ``objective`` and ``sign`` are the run's. Data may also call it ``output``, or be in a layout
    without names. ``options`` are those of ``read_outputs``, unless ``data`` has been read already.
    """
    options, by_name, stored = dict(options or {}), is_by_name(data), False
    if not (by_name or isinstance(data, Outputs)):
        data, said = as_frame(data), options.get("by")
        stored = list(data.columns[:3]) == STORED
        shared = list(same_names(alternatives.columns, data.columns).values())
        taken = (objective, *options.get("where", ()), *options.get("replication", ()))
        shared = [name for name in shared if name not in taken]
        keys = [name for name in shared if not _is_output(name, data, alternatives, options)]
        if (shared := keys or shared) and not named(shared, words.STATISTIC + words.NUMBERING):
            options.setdefault("by", ["alternative"] if stored else shared)
        data = dataclasses.replace(_read(data, objective, options), by=said)
    read = data if isinstance(data, Outputs) else read_outputs(data, **options)
    read = dataclasses.replace(read, cautions=read.cautions + _if_opposed(read, sign))
    found, moments = read.alternatives, read.moments
    labels = found.iloc[:, 0]
    if (
        stored
        and labels.dtype.kind in "iu"
        and labels.min() == 0
        and labels.max() < len(alternatives)
    ):
        at = labels.to_numpy()
        _refuse_own_values(alternatives, labels)
    else:
        at = positions(alternatives, found, from_zero=by_name)
    read = _with_unmatched(read, alternatives)
    result = Moments.empty(len(alternatives))
    for name, values in vars(moments).items():
        getattr(result, name)[at] = values
    return dataclasses.replace(read, alternatives=alternatives, moments=result, samples=None)


def _refuse_own_values(alternatives: pd.DataFrame, labels: pd.Series) -> None:
    """Alternatives that are themselves numbers, such as [2, 1, 0], may be named by those."""
    own = [as_text(cell) for cell in alternatives.get("alternative", ())]
    named_so = {as_text(at): at for at in labels.tolist()}
    if named_so.keys() <= set(own) and any(own[at] != text for text, at in named_so.items()):
        raise InputError(
            "In data, 'alternative' may hold the alternatives' own values or their positions from "
            "0, and the two differ. Make it hold their own values, and rename the column "
            "'replication' to 'run'."
        )


def _is_output(
    name: str, data: pd.DataFrame, alternatives: pd.DataFrame, options: Mapping[str, Any]
) -> bool:
    """Whether the question names it, and data has other values than the column of that name."""
    asked = name in options.get("beside", ()) and name in alternatives
    return asked and not data[name].isin(alternatives[name]).all()


def _read(frame: pd.DataFrame, objective: str | None, options: dict[str, Any]) -> Outputs:
    """Data that does not mention ``objective`` holds it all the same if its output has no name."""
    mentioned = same_names([objective], frame) or summarised(objective, frame)
    if not (mentioned or holding(frame, objective) is not None or "objective" in options):
        read = read_outputs(frame, **options)
        if objective is None or read.name is None or named([read.name], words.OUTPUT):
            return read
    return read_outputs(frame, objective=options.pop("objective", objective), **options)


def _with_unmatched(read: Outputs, alternatives: pd.DataFrame) -> Outputs:
    """What differs between the data's alternatives, and not the run's, may be a condition."""
    found = read.alternatives
    shared = list(same_names(alternatives.columns, found.columns).values())
    left = [name for name in found if name not in shared and Profile(found[name]).distinct > 1]
    if not (shared and left):
        return read
    reading = f"{read.reading} Not matched to the run's alternatives: {listing(left)}."
    doubt = Unclear(
        f"In data, the alternatives also differ in {listing(left)}, which those of the run lack. "
        "If that is a condition, their outputs are not comparable.",
        [("it only describes them", {"by": shared})],
    )
    labels = named(left, (*words.ALTERNATIVE, "description"))
    doubts = read.doubts if read.by or len(labels) == len(left) else (*read.doubts, doubt)
    return dataclasses.replace(read, reading=reading, doubts=doubts)


def _if_opposed(read: Outputs, sign: float) -> tuple[str, ...]:
    """A run takes data as independent, which is on the safe side unless they move apart."""
    found = pairing.among_leaders(read.samples, sign * read.moments.mean)
    if found is None or found[1] > 0:
        return ()
    return (
        f"In data, the leading alternatives' outputs with the same {found[0].by} have a "
        f"correlation of {found[1]:.2f}. A run takes them as independent, which understates the "
        "risk. If they shared their seeds, start without them, or use analyze with crn=True.",
    )
