"""Several outputs of one table, each read as ``read_outputs`` reads one."""

from dataclasses import replace
from typing import Any

from orchestrator.tables.layouts.account import listing
from orchestrator.tables.outputs import Outputs, as_frame, is_by_name, read_outputs
from stopping.numerics.moments import Moments
from stopping.validation import InputError


def read_several(
    data: Any, names: list[str], options: dict[str, Any]
) -> tuple[Outputs, str, dict[str, Moments]]:
    """One output in full with its name, and the others' moments for the same alternatives.

    A name that turns out to describe the alternatives, such as a price, stays a column of theirs.
    """
    if is_by_name(data):
        raise InputError(
            f"The question is about {listing(names)}, so data must be a table with a row for each "
            "replication and a column for each of them."
        )
    data = as_frame(data)
    first, read = _first_random(data, names, options)
    keys, others = list(read.alternatives.columns), {}
    options = options | {"by": options["by"] or keys}
    for name in names:
        if name == first or name in keys:
            continue
        other = read_outputs(data, objective=name, beside=names, **options)
        same = other.alternatives.equals(read.alternatives)
        others[name] = other.moments
        doubts = {doubt.problem: doubt for doubt in (*read.doubts, *other.doubts)}
        cautions = tuple(dict.fromkeys(read.cautions + other.cautions))
        read = replace(read, doubts=tuple(doubts.values()), cautions=cautions)
        if not same or (other.moments.n != read.moments.n).any():
            raise InputError(
                f"Some replications have {first!r} but no {name!r}, or the other way round. The "
                "question needs both in every one: fill them in, or remove those rows."
            )
    also = f" Read in the same way: {listing(list(others))}." if others else ""
    return replace(read, reading=read.reading + also), first, others


def _first_random(data: Any, names: list[str], options: dict[str, Any]) -> tuple[str, Outputs]:
    """The reading of one that varies, as it shows which columns name the alternatives."""
    constant, errors = [], []
    for name in reversed(names):
        try:
            read = read_outputs(data, objective=name, beside=names, **options)
        except InputError as error:
            errors.append(error)
            continue
        if read.moments.varied().any():
            return name, read
        constant.append((name, read))
    if errors:
        raise errors[0]
    return constant[0]
