"""The outputs that a run starts from, as ``data=`` gives them."""

from typing import Any

from orchestrator.inputs.alternatives import Alternatives
from stopping.moments import Moments
from stopping.validation import InputError


def existing_data(data: Any, alternatives: Alternatives, objective: str | None) -> Moments | None:
    if data is None or isinstance(data, Moments):
        return data
    from orchestrator.tables.outputs import align

    try:
        return align(alternatives.frame, data, objective=objective)
    except InputError as error:
        raise InputError(
            f"The existing data cannot be used. {error}\nOptions for reading it exist only in "
            "read_table and analyze. A run takes as it is a table with the alternatives' columns "
            "and one column of outputs, a row for each replication."
        ) from None
