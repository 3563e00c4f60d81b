"""Decide whether a text such as "median(x)" is a statistic or the name of one of the outputs.

Only a replication can show that. So a call begins by reading such texts as statistics, and begins
again if its first outputs, or a refusal, speak for the other reading.
"""

from collections.abc import Iterable

from orchestrator.study.settings import Settings
from stopping.measures import MeasureError
from stopping.validation import InputError
from workers.call.outputs import Asked, own_name
from workers.errors import ModelError


class Naming:
    """Which reading to try. ``named`` goes into the settings."""

    def __init__(self, known: Iterable[str] = ()) -> None:
        self.named: tuple[str, ...] | None = tuple(known)
        self.refusal: MeasureError | None = None  # of the statistics, if names are tried instead
        self._statistics: tuple[str, ...] = ()

    def asked(self, settings: Settings) -> Asked:
        """What each replication must give under this reading."""
        self._statistics = tuple(settings.question.statistics)
        return Asked(settings.required, tuple(settings.columns), self._statistics)

    def reconsider(self, error: Exception, *, has_outputs: bool = False) -> bool:
        """Whether this error calls for another reading. Raises the refusal, if none is left."""
        if has_outputs:
            return False
        if self.refusal is not None:
            if isinstance(error, ModelError) and "the model returned" not in str(error):
                raise InputError(f"{self.refusal}\n\nThe model has a fault too. {error}") from None
            raise self.refusal from None
        if isinstance(error, MeasureError):
            self.refusal, self.named = error, None
            return True
        found = tuple(name for name in self._statistics if own_name(name) in str(error))
        self.named = (*(self.named or ()), *found)
        return bool(found)
