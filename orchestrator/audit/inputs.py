"""Notices when a caller changes a variable that a model in a background thread reads."""

from typing import Any

from orchestrator.audit.snapshot import Snapshot
from orchestrator.audit.variables import Variable, variables_of
from orchestrator.model.dependencies import Dependencies, package_of
from workers.call.cells import attributes
from workers.errors import RunError

_DATA = {"builtins", "collections", "numpy", "pandas", "types"}  # their objects do nothing unasked


class ReadOnly:
    """The variables that a model's code reads and never writes, as they are now."""

    def __init__(self, model: Any, found: Dependencies) -> None:
        usage = found.usage
        written = usage.written_variables | usage.written_attributes | usage.written_keys

        def is_input(variable: Variable) -> bool:
            value = variable.get()
            inner = value.keys() if isinstance(value, dict) else attributes(value).keys()
            is_data = package_of(type(value)) in _DATA or found.is_users(type(value))
            return is_data and variable.key not in written and written.isdisjoint(inner)

        variables = variables_of(model, found)
        self._then = Snapshot({at: each for at, each in variables.items() if is_input(each)})

    def check(self) -> None:
        """Raises ``RunError`` if one has changed, as outputs would then be another model's."""
        if changed := sorted(self._then.saved[at].variable.name for at in self._then.changed()):
            raise RunError(
                f"{', '.join(changed)} changed while the run was going on, and the model reads "
                "that. With workers=0 it shares your variables, so the run has ended, without the "
                "outputs since. Leave out workers=0, and each run gets a copy of its own."
            )
