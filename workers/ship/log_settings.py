"""Give a worker the caller's logging levels and formats, written to the worker's stderr.

The caller's handlers stay behind. Their files and sockets are not a worker's to write to.
"""

import contextlib
import logging
import sys
from dataclasses import dataclass
from typing import Any


@dataclass(frozen=True)
class LogSettings:
    """Of one logger."""

    name: str
    level: int
    propagate: bool
    handled_from: int | None  # the lowest level that one of its handlers takes
    formatter: logging.Formatter | None

    @classmethod
    def here(cls) -> list["LogSettings"]:
        found = []
        for logger in [logging.root, *logging.root.manager.loggerDict.copy().values()]:
            if not isinstance(logger, logging.Logger) or logger.name.partition(".")[0] == "ray":
                continue
            handlers = [h for h in logger.handlers if not isinstance(h, logging.NullHandler)]
            if handlers or logger.level:
                plain = (h.formatter for h in handlers if type(h.formatter) is logging.Formatter)
                lowest = min((handler.level for handler in handlers), default=None)
                found.append(
                    cls(logger.name, logger.level, logger.propagate, lowest, next(plain, None))
                )
        return found

    def adopt(self, undo: contextlib.ExitStack) -> None:
        """Call after the user's modules are imported, as they may add handlers of their own."""
        logger = logging.getLogger(self.name)
        undo.callback(logger.setLevel, logger.level)
        undo.callback(setattr, logger, "propagate", logger.propagate)
        logger.setLevel(self.level)
        logger.propagate = self.propagate
        if self.handled_from is not None and not _reaches_console(logger):
            handler = logging.StreamHandler()
            handler.setLevel(self.handled_from)
            handler.setFormatter(self.formatter)
            handler.addFilter(_first_time)
            logger.addHandler(handler)
            undo.callback(logger.removeHandler, handler)


def _reaches_console(logger: logging.Logger) -> bool:
    console = (sys.stdout, sys.stderr, sys.__stdout__, sys.__stderr__)
    streams = [getattr(h, "stream", ...) for h in logger.handlers if _first_time not in h.filters]
    return any(stream in console for stream in streams)


def _first_time(record: Any) -> bool:
    """A record that goes to two of the caller's handlers is still one line here."""
    seen, record.rs_written = hasattr(record, "rs_written"), True
    return not seen
