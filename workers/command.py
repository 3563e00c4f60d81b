"""External programs as models."""

import contextlib
import inspect
import json
import os
import re
import shlex
import shutil
from collections.abc import Callable, Sequence
from typing import Any

from stopping.validation import InputError
from workers.guard import Ended, Guard
from workers.outputs import BadOutput

_PLACEHOLDER = re.compile(r"\{\{|\}\}|\{([^{}]+)\}")
_TRIES = 3


class Command:
    """A program as a model: ``Command("sim --servers {servers} --seed {seed}")``.

    ``{name}`` stands for a column's cell or for ``seed``. No shell is involved, so a cell is
    always one argument. The last line of output must be a number or a JSON object of numbers.
    """

    def __init__(self, template: str | Sequence[str], /) -> None:
        try:
            words = shlex.split(template) if isinstance(template, str) else map(str, template)
        except ValueError as error:
            raise InputError(f"The command {template!r} cannot be read: {error}.") from None
        self._words = tuple(words)
        if not self._words:
            raise InputError(
                "The command is empty. Example: 'sim --servers {servers} --seed {seed}'."
            )

    def __repr__(self) -> str:
        return f"Command({shlex.join(self._words)!r})"


def words_of(command: Command) -> tuple[str, ...]:
    """The program and its arguments, with their placeholders."""
    return command._words


def placeholders(command: Command) -> dict[str, inspect.Parameter]:
    """The command's parameters. Also checks that it can be started at all."""
    program = command._words[0]
    if not _PLACEHOLDER.search(program) and shutil.which(program) is None:
        hint = "Check its path, and that it is executable."
        if os.path.isfile(program) and not os.path.dirname(program):
            hint = f"Write ./{program} for a program in this folder."
        raise InputError(f"The program {program!r} cannot be run. {hint}")
    shell = {"|", "||", "&&", ";", ">", ">>", "<", "2>&1"}.intersection(command._words)
    if shell:
        raise InputError(
            f"The command has {shell.pop()!r}, but no shell runs it. Put such steps in a script."
        )
    names = [m[1] for word in command._words for m in _PLACEHOLDER.finditer(word) if m[1]]
    if "rng" in names:
        raise InputError("A program cannot be given {rng}; give it {seed}.")
    required = inspect.Parameter("placeholder", inspect.Parameter.KEYWORD_ONLY)
    return dict.fromkeys(names, required)


class CommandRunner:
    """Runs a command once a call, and leaves none of its processes behind."""

    def __init__(
        self, command: Command, timeout: float | None, heard: Callable[[str], None] = lambda _: None
    ) -> None:
        """``heard`` gets what the program prints beside its output."""
        self._words, self._timeout, self._heard = command._words, timeout, heard
        self._guard = Guard()

    def close(self) -> None:
        self._guard.close()

    def __call__(self, /, **cells: Any) -> Any:
        words = [
            _PLACEHOLDER.sub(lambda m: str(cells[m[1]]) if m[1] else m[0][0], word)
            for word in self._words
        ]
        code, printed, errors = self._execute(words)
        if said := [*(printed[:-1] if code == 0 else printed), *errors]:
            self._heard("\n".join(said) + "\n")
        if code is None:
            what = f"did not end within {self._timeout:g} s in {_TRIES} tries"
        elif code:
            what = f"ended with exit code {code}" if code > 0 else f"was killed by signal {-code}"
        elif not printed:
            what = "printed nothing, where a number or a JSON object should be its last line"
        else:
            with contextlib.suppress(ValueError):
                return (
                    json.loads(printed[-1]) if printed[-1].startswith("{") else float(printed[-1])
                )
            what = f"printed {printed[-1][:200]!r} last, which is not a number or a JSON object"
        stderr = "".join(f"\n  {line[:500]}" for line in errors[-20:])
        raise BadOutput(f"{what}\nCommand: {shlex.join(words)}" + (stderr and f"\nStderr:{stderr}"))

    def _execute(self, words: list[str]) -> Ended:
        ended = None
        for _ in range(_TRIES):
            try:
                ended = self._guard.run(words, self._timeout)
            except EOFError:
                continue
            except OSError as error:
                raise BadOutput(f"could not be started: {error}") from None
            if ended.code is not None:
                break
        if ended is None:
            raise BadOutput(f"lost the process that started it, in each of {_TRIES} tries")
        return ended
