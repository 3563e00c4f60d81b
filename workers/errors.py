"""The exceptions for a run that fails after it has started."""

import re
from typing import Any

_COLOUR = re.compile(r"\x1b\[[0-9;]*m")


class RunError(RuntimeError):
    """The cluster or the disk failed. What was stored is kept, and the run can be resumed."""


class ModelError(RunError):
    """A replication raised, gave no finite number, or killed or hung its worker every time.

    ``alternative`` and any ``condition`` (positions) and ``replication`` name it, and ``result``
    holds what was done.
    """

    alternative: int | None = None
    condition: int | None = None
    replication: int | None = None
    result: Any = None


def plain(error: BaseException) -> str:
    """An error of Ray's, without its colours."""
    return _COLOUR.sub("", str(error))
