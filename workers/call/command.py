"""External programs as models."""

import contextlib
import inspect
import json
import os
import re
from collections.abc import Callable, Sequence
from typing import Any

from stopping.validation import InputError
from workers import command_lines
from workers.call.guard import Ended, Guard
from workers.call.outputs import BadOutput

_PLACEHOLDER = re.compile(r"\{\{|\}\}|\{([^{}]+)\}")
_READ_BY_CMD = re.compile(r'[&|<>^%"\r\n]')
_SPLIT_BY_CMD = re.compile("[,;=]")
_SCRIPTS = (".py", ".r", ".jl", ".js", ".ps1", ".sh", ".vbs", ".jar")
_TRIES = 3


class Command:
    """A program as a model: ``Command("sim --servers {servers} --seed {seed}")``.

    ``{name}`` stands for a column's cell or for ``seed``. No shell is involved, so a cell is
    always one argument. The last line of output must be a number or a JSON object of numbers.
    """

    def __init__(self, template: str | Sequence[str], /) -> None:
        try:
            words = command_lines.split(template) if isinstance(template, str) else template
        except ValueError as error:
            raise InputError(f"The command {template!r} cannot be read: {error}.") from None
        self._words = tuple(map(str, words))
        if not self._words:
            raise InputError(
                "The command is empty. Example: 'sim --servers {servers} --seed {seed}'."
            )

    def __repr__(self) -> str:
        return f"Command({command_lines.join(self._words)!r})"


def words_of(command: Command) -> tuple[str, ...]:
    """The program and its arguments, with their placeholders."""
    return command._words


def placeholders(command: Command) -> dict[str, inspect.Parameter]:
    """The command's parameters. Also checks that it can be started at all."""
    program = command._words[0]
    if not _PLACEHOLDER.search(program) and command_lines.find_program(program) is None:
        hint = "Check its path, and that it is executable."
        if os.path.isfile(program) and not os.path.dirname(program):
            hint = f"Write ./{program} for a program in this folder."
        raise InputError(f"The program {program!r} cannot be run. {hint}")
    if command_lines.WINDOWS and program.lower().endswith(_SCRIPTS):
        raise InputError(
            f"Windows cannot start {program!r} by itself. Put its interpreter first, as in "
            "'python sim.py' or 'Rscript sim.R'."
        )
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
        self._programs: dict[str, str] = {}

    def close(self) -> None:
        self._guard.close()

    def __call__(self, /, **cells: Any) -> Any:
        words = [
            _PLACEHOLDER.sub(lambda m: str(cells[m[1]]) if m[1] else m[0][0], word)
            for word in self._words
        ]
        if command_lines.WINDOWS:
            words = self._for_windows(words, cells)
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
        line = command_lines.join(words)
        raise BadOutput(f"{what}\nCommand: {line}" + (stderr and f"\nStderr:{stderr}"))

    def _for_windows(self, words: list[str], cells: dict[str, Any]) -> list[str]:
        """Windows itself would find only .exe files, and those beside Python before the PATH's."""
        if words[0] not in self._programs:
            self._programs[words[0]] = command_lines.find_program(words[0]) or words[0]
        program = self._programs[words[0]]
        if program.lower().endswith((".bat", ".cmd")):
            for template, word in zip(self._words, words, strict=True):
                for name in filter(None, _PLACEHOLDER.findall(template)):
                    _check_for_batch_file(name, str(cells[name]), is_quoted=" " in word)
        return [program, *words[1:]]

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


def _check_for_batch_file(name: str, cell: str, *, is_quoted: bool) -> None:
    if special := _READ_BY_CMD.search(cell):
        meaning = "part of a command"
    elif not is_quoted and (special := _SPLIT_BY_CMD.search(cell)):
        meaning = "the end of an argument"
    else:
        return
    raise BadOutput(
        f"is a batch file, which would take the {special[0]!r} in the cell of {name!r} for "
        f"{meaning}. Change the cell, or name the program that the batch file starts"
    )
