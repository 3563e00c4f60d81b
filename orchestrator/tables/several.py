"""Read several outputs from one table, for a question with constraints or several objectives."""

from dataclasses import replace
from typing import Any

import numpy as np

from orchestrator.tables.layouts.account import listing
from orchestrator.tables.outputs import Outputs, as_frame, is_by_name, read_outputs
from stopping.validation import InputError


def read_several(
    data: Any, names: list[str], limited: list[str], options: dict[str, Any]
) -> Outputs:
    """One output in full, and ``by_name`` the moments of all, that one first.

    A name that turns out to describe the alternatives, such as a price, stays a column of theirs.
    A ``limited`` one may instead be a rare event that has not come, so ``by`` has the last word.
    """
    if is_by_name(data):
        raise InputError(
            f"The question is about {listing(names)}, so data must be a table with a row for each "
            "replication and a column for each of them."
        )
    if set(names) <= set(np.ravel(options["by"] or ()).tolist()):
        raise InputError(
            f"The question is only about {listing(names)}, which by= says is no output. Name an "
            "output as the objective or in a constraint."
        )
    data = as_frame(data)
    first, read = _first_random(data, names, options)
    keys, reads = list(read.alternatives.columns), {first: read}
    by = np.ravel(options["by"] or ()).tolist()
    steady = [name for name in keys if name in limited and name not in by]
    outputs, options = steady if by else [], options | {"by": options["by"] or keys}
    for name in names:
        if name != first and (name not in keys or name in outputs):
            reads[name] = read_outputs(data, objective=name, beside=names, **options)
    for name, each in reads.items():
        reads[name] = replace(
            each, alternatives=each.alternatives.drop(columns=outputs, errors="ignore")
        )
    read = together(reads)
    caution = (
        f"{listing(steady)} never varied within an alternative, and was taken as a fixed property "
        "of it. If it is a random output, name the alternatives without it, in by= (--by)."
    )
    return replace(read, cautions=(*read.cautions, caution)) if steady and not by else read


def together(reads: dict[str, Outputs]) -> Outputs:
    """The first of these readings of one table, with the moments and the doubts of them all."""
    (first, read), *others = reads.items()
    for name, other in others:
        if (
            not other.alternatives.equals(read.alternatives)
            or (other.moments.n != read.moments.n).any()
        ):
            raise InputError(
                f"Some replications have {first!r} but no {name!r}, or the other way round. The "
                "question needs both in every one: fill them in, or remove those rows."
            )
    also = f" Read in the same way: {listing(list(reads)[1:])}." if others else ""
    return replace(
        read,
        reading=read.reading + also,
        by_name={name: each.moments for name, each in reads.items()},
        doubts=tuple({d.problem: d for each in reads.values() for d in each.doubts}.values()),
        cautions=tuple(dict.fromkeys(note for each in reads.values() for note in each.cautions)),
    )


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
