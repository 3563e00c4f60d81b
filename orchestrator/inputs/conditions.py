"""Define and validate ``Conditions``: uncontrolled inputs under which the alternatives are run."""

from collections.abc import Mapping
from dataclasses import dataclass, replace
from typing import Any, Literal

import numpy as np
import pandas as pd

from orchestrator.inputs.alternatives import OBJECTS, Alternatives, loose
from stopping.across import MEANINGS, Across
from stopping.arrays import Floats, Ints
from stopping.validation import InputError

CONDITION = "condition"  # the heading of conditions that are no rows of a table
MOST_PAIRS = 2_000_000  # that are each given a sample of their own


@dataclass(frozen=True, eq=False)
class Conditions:
    """Values that reach the model as an alternative's do, but are no part of the choice.

    Args:
        table: In any form that alternatives take. For ``analyze``, a list of the data's columns.
        across: "each" selects for every condition. "worst" selects the alternative whose worst
            condition is best, and that meets the limits in all. "average" selects the best on
            average. "cases" selects the best on a fixed set of items, and runs none twice.
        weights: For "average": a number for each condition, or the name of a column that has them.
    """

    table: Any
    across: Literal["each", "worst", "average", "cases"]
    weights: Any = None

    def __post_init__(self) -> None:
        if not isinstance(self.across, str) or self.across not in MEANINGS:
            raise InputError(
                f"across must be 'each', 'worst', 'average' or 'cases', not {self.across!r:.60}."
            )
        if self.weights is not None and self.across != "average":
            raise InputError(
                f"Weights are for across='average'. Under {self.across!r} every condition counts "
                "alike, so leave them out."
            )


def checked(given: Any) -> Conditions:
    """What ``conditions=`` must be."""
    if not isinstance(given, Conditions):
        raise InputError(
            "conditions must be Conditions(table, across), with across one of 'each', 'worst', "
            f"'average' and 'cases'; not a {type(given).__name__}."
        )
    return given


def under(alternatives: Alternatives, given: Any) -> Alternatives:
    """The alternatives with these conditions, if any. Their product is not built."""
    if given is None:
        return alternatives
    try:
        table = Alternatives.of(checked(given).table)
    except InputError as error:
        text = str(error).replace("an alternative", "a condition")
        raise InputError(text.replace("alternative", CONDITION)) from None
    if alternatives.is_table and table.is_table:
        own = {loose(name) for name in alternatives.frame}
        if both := [name for name in table.frame if loose(name) in own]:
            raise InputError(
                f"{both[0]!r} is a column of both the alternatives and the conditions. If you "
                "choose it, remove it from the conditions; if not, from the alternatives."
            )
    across = Across(given.across, len(table), _shares(given.weights, table))
    if across.apart and len(alternatives) * len(table) > MOST_PAIRS:
        raise InputError(
            f"Under across={across.meaning!r}, each of {len(alternatives):,} alternatives needs a "
            f"sample in each of {across.words}, and the limit is {MOST_PAIRS:,} such pairs. Use "
            "fewer, or across='average' or 'cases', which have no such limit."
        )
    column = given.weights if isinstance(given.weights, str) else None
    return replace(alternatives, conditions=table, across=across, weighed_by=column)


def _shares(given: Any, table: Alternatives) -> Floats | None:
    """Weights that sum to 1; None if they are all alike."""
    if given is None:
        return None
    if isinstance(given, str):
        if given not in table.frame:
            raise InputError(
                f"weights={given!r} names none of the conditions' columns {list(table.frame)}."
            )
        given = table.frame[given].to_numpy()
    elif isinstance(given, Mapping) or (isinstance(given, pd.Series) and _is_keyed(given, table)):
        given = _by_name(dict(given.items()), table)
    try:
        weights = np.array(given, dtype=np.float64)
    except (TypeError, ValueError) as error:
        raise InputError(f"weights must be numbers: {error}.") from None
    if weights.shape != (len(table),):
        raise InputError(
            f"weights has shape {weights.shape}, but there are {len(table):,} conditions. Give one "
            "number for each."
        )
    if len(odd := np.flatnonzero(~(np.isfinite(weights) & (weights >= 0)))):
        raise InputError(
            f"weights must be finite and not negative, but that of {table.label(odd[0])} is "
            f"{weights[odd[0]]:g}."
        )
    if not weights.any():
        raise InputError("All the weights are 0. Give at least one condition a weight above 0.")
    weights /= weights.max()
    return weights / weights.sum() if np.ptp(weights) else None


def _is_keyed(weights: pd.Series, table: Alternatives) -> bool:
    """A Series goes by position only if its index is 0, 1, 2 and so on, and says nothing else."""
    places, names = list(range(len(weights))), table.own_names
    if weights.index.tolist() != places:
        return True
    if names is not None and set(names) == set(places) and names.tolist() != places:
        raise InputError(
            "weights is a Series whose index may be positions or the conditions' own values. Give "
            "a list in the conditions' order, or a dict."
        )
    return False


def _by_name(weights: dict[Any, Any], table: Alternatives) -> list[Any]:
    names = [] if table.own_names is None else table.own_names.tolist()
    if set(names) != set(weights):
        raise InputError(
            f"weights has the keys {list(weights)[:8]}, but the conditions are named {names[:8]}. "
            "Give a list in their order, or the name of a column."
        )
    return [weights[name] for name in names]


def pairs(alternatives: Alternatives, at: Ints, met: Ints) -> Alternatives:
    """A row for each alternative ``at[j]`` in the condition ``met[j]``, as people know them."""
    assert alternatives.conditions is not None
    own, other = alternatives.shown, alternatives.conditions.shown
    if not alternatives.conditions.is_table or alternatives.conditions.names is not None:
        heading = CONDITION
        while heading in own or heading in other:
            heading = f"rs_{heading}"
        other = other.rename(columns={other.columns[0]: heading})
    elif OBJECTS in own and OBJECTS in other:
        other = other.rename(columns={OBJECTS: f"rs_{OBJECTS}"})
    parts = own.iloc[at].reset_index(drop=True), other.iloc[met].reset_index(drop=True)
    frame = pd.concat(parts, axis=1)
    frame.attrs = {}
    return Alternatives(frame)
