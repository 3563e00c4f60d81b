"""Declare each optional setting once, with its default and its command-line help.

The command line's flags, what a run stores and what may change on resuming all follow from this
file. It imports nothing heavy, so that help is quick.
"""

from dataclasses import dataclass, field, fields
from typing import Any


@dataclass(frozen=True)
class Choice:
    """What is known of a setting beside its name and default."""

    flag: type  # what its flag takes
    metavar: str | None
    help: str
    fixed: bool = False  # stored outputs would mean something else under another value
    sampling: bool = False  # it is about making outputs, so ``analyze`` has no use for it


def _choice(default: Any, choice: Choice) -> Any:
    return field(default=default, metadata={"choice": choice})


@dataclass(frozen=True, kw_only=True, eq=False)
class Choices:
    """``Settings`` adds what has no default, and checks them all."""

    target: Any = _choice(
        None,
        Choice(
            str, "RANKS", "Select 3 (the best three), ranks such as 2-4 or 1,5, median or ranking."
        ),
    )
    seed: int = _choice(
        0,
        Choice(
            int,
            "N",
            "Makes the run repeatable. By default one is drawn.",
            fixed=True,
            sampling=True,
        ),
    )
    n0: int = _choice(
        10,
        Choice(
            int,
            "N",
            "First-stage replications of each alternative. Default 10.",
            sampling=True,
        ),
    )
    batch_size: int = _choice(8, Choice(int, "N", "The smallest round. 1 is fully sequential."))
    allocation: Any = _choice(
        "auto",
        Choice(
            str,
            "NAME",
            "auto (default), equal, thompson, ocba, zero-one, opportunity-cost, "
            "knowledge-gradient, dpw, greedy-ocba, or FILE.py:NAME.",
        ),
    )
    crn: bool | str = _choice(
        False, Choice(bool, None, "Common random numbers: pair the outputs.", fixed=True)
    )
    prior: Any = _choice(
        "reference",
        Choice(str, "NAME", "reference (default), empirical, learned, or FILE.py:NAME."),
    )
    costs: Any = _choice(
        None,
        Choice(str, "COLUMN", "The column with each one's cost of a replication, or FILE.py:NAME."),
    )
    variances: Any = _choice(
        None, Choice(str, "COLUMN", "The column with known variances, or FILE.py:NAME.")
    )
    assume_normal: bool = _choice(
        False,
        Choice(bool, None, "Take outputs as normal: no safeguard for skew or rare events."),
    )


CHOICES: dict[str, Choice] = {f.name: f.metadata["choice"] for f in fields(Choices)}
