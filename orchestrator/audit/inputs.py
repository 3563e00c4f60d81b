"""Notices when a caller changes a variable that a model in a background thread reads."""

from collections.abc import Iterable
from typing import Any

from orchestrator.audit.snapshot import Snapshot
from orchestrator.audit.variables import Variable, variables_of
from orchestrator.model.dependencies import Dependencies, package_of
from workers.call.cells import SCALARS, attributes
from workers.errors import RunError

_DATA = {"builtins", "collections", "numpy", "pandas", "types"}  # their objects do nothing unasked


class ReadOnly:
    """The variables and cells that a model's code reads and never writes, as they are now."""

    def __init__(self, model: Any, found: Dependencies, columns: Iterable[Any]) -> None:
        usage = found.usage
        written = usage.written_variables | usage.written_attributes | usage.written_keys

        def is_input(value: Any) -> bool:
            inner = value.keys() if isinstance(value, dict) else attributes(value).keys()
            is_data = package_of(type(value)) in _DATA or found.is_users(type(value))
            return is_data and written.isdisjoint(inner)

        variables = {
            at: each
            for at, each in variables_of(model, found).items()
            if each.key not in written and is_input(each.get())
        }
        objects = (cell for column in columns for cell in column if type(cell) not in SCALARS)
        held = {"cells": [cell for cell in objects if is_input(cell)]}
        variables[id(held), "cells"] = Variable("An alternative or a condition", held, "cells")
        self._then = Snapshot(variables)

    def check(self) -> None:
        """Raises ``RunError`` if one has changed, as outputs would then be another model's."""
        if changed := sorted(self._then.saved[at].variable.name for at in self._then.changed()):
            raise RunError(
                f"{', '.join(changed)} changed while the run was going on, and the model reads "
                "that. With workers=0 it shares your variables, so the run has ended, without the "
                "outputs since. Leave out workers=0, and each run gets a copy of its own."
            )
