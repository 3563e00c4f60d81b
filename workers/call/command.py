"""``Command``: declare an external program as a model, and check it before it is run."""

import inspect
import os
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass
from pathlib import Path, PureWindowsPath
from typing import Any

from stopping.validation import InputError, whole
from workers import command_lines
from workers.call.placeholders import Template

PLACE = "{}"  # the argument that says which start and row a call is; no placeholder has this name
COUNT = "count"
_SCRIPTS = (".py", ".r", ".jl", ".js", ".ps1", ".sh", ".vbs", ".jar")
_MOST_ROWS = 100_000
_MOST_TEMPLATE_BYTES = 100 * 2**20


class Command:
    """A program as a model: ``Command("sim --servers {servers} --seed {seed}")``.

    ``{name}`` stands for a column's cell or for ``seed``. No shell is involved, so a cell is
    always one argument. The last line of output must be a number or a JSON object of numbers.

    Args:
        files: Input files by name, each with the path of its template. With these or ``output``,
            each call runs in a folder of its own.
        output: The table that the program writes there, with a row for each replication. It is
            read in place of what the program prints.
        per_call: The replications that one call makes. ``{count}`` stands for this number.
        env: Environment variables to add. Their values may have placeholders too.
    """

    def __init__(
        self,
        template: str | Sequence[str],
        /,
        *,
        files: Mapping[str, str | os.PathLike[str]] | None = None,
        output: str | os.PathLike[str] | None = None,
        per_call: int | None = None,
        env: Mapping[str, Any] | None = None,
    ) -> None:
        try:
            words = command_lines.split(template) if isinstance(template, str) else template
        except ValueError as error:
            raise InputError(f"The command {template!r} cannot be read: {error}.") from None
        self._words = tuple(map(str, words))
        if not self._words:
            raise InputError(
                "The command is empty. Example: 'sim --servers {servers} --seed {seed}'."
            )
        if per_call is not None and whole("per_call", per_call, 1) > _MOST_ROWS:
            raise InputError(f"per_call can be at most {_MOST_ROWS:,}, not {per_call:,}.")
        options = {
            "files": {
                _name("A name in files", name): _path(f"The template of {name!r}", path)
                for name, path in _pairs("files", files, '{"deck.txt": "deck.tmpl"}')
            },
            "output": output is not None and _name("output", output),
            "per_call": per_call and int(per_call),
            "env": dict(_variable(*pair) for pair in _pairs("env", env, '{"MODE": "fast"}')),
        }
        self._options: dict[str, Any] = {name: value for name, value in options.items() if value}

    def __repr__(self) -> str:
        options = "".join(f", {name}={value!r}" for name, value in self._options.items())
        return f"Command({command_lines.join(self._words)!r}{options})"


@dataclass(frozen=True, kw_only=True)
class Program:
    """A ``Command`` with its templates as they were when the run began."""

    words: tuple[str, ...]
    options: dict[str, Any]  # those that were given to ``Command``
    arguments: list[Template]
    files: list[tuple[Template, Template]]  # a name and a content each
    output: Template | None
    env: dict[str, Template]
    read_table: Callable[[Path], Any]

    @classmethod
    def of(cls, command: Command, read_table: Callable[[Path], Any]) -> "Program":
        """Raises ``InputError`` if it could not be started at all."""
        options, word = command._options, Template.of_word
        program = cls(
            words=command._words,
            options=options,
            arguments=list(map(word, command._words)),
            files=[
                (word(name), _template(path)) for name, path in options.get("files", {}).items()
            ],
            output=word(options["output"]) if "output" in options else None,
            env={name: word(value) for name, value in options.get("env", {}).items()},
            read_table=read_table,
        )
        program._check()
        return program

    @property
    def rows(self) -> int:
        """Of one start."""
        return int(self.options.get("per_call", 1))

    @property
    def has_folder(self) -> bool:
        return bool(self.files or self.output)

    @property
    def names(self) -> list[str]:
        """Of all its placeholders."""
        files = (template for pair in self.files for template in pair)
        templates = *self.arguments, *files, *self.env.values(), *filter(None, [self.output])
        return list(dict.fromkeys(name for template in templates for name in template.names))

    @property
    def parameters(self) -> dict[str, inspect.Parameter]:
        """Without ``per_call``, ``{count}`` may be a column like any other."""
        required = inspect.Parameter("placeholder", inspect.Parameter.KEYWORD_ONLY)
        parameters = dict.fromkeys(self.names, required)
        if COUNT in parameters and "per_call" in self.options:
            del parameters[COUNT]
        elif COUNT in parameters and self.has_folder:
            parameters[COUNT] = required.replace(default=1)
        return parameters

    def _check(self) -> None:
        program = self.words[0]
        findable = not self.arguments[0].names and "PATH" not in self.env
        if findable and command_lines.find_program(program) is None:
            hint = "Check its path, and that it is executable."
            if os.path.isfile(program) and not os.path.dirname(program):
                hint = f"Write ./{program} for a program in this folder."
            raise InputError(f"The program {program!r} cannot be run. {hint}")
        if command_lines.WINDOWS and program.lower().endswith(_SCRIPTS):
            raise InputError(
                f"Windows cannot start {program!r} by itself. Put its interpreter first, as in "
                "'python sim.py' or 'Rscript sim.R'."
            )
        if shell := {"|", "||", "&&", ";", ">", ">>", "<", "2>&1"}.intersection(self.words):
            raise InputError(
                f"The command has {shell.pop()!r}, but no shell runs it. "
                "Put such steps in a script."
            )
        if "rng" in self.names:
            raise InputError("A program cannot be given {rng}; give it {seed}.")
        inputs = [os.path.normpath(name) for name in self.options.get("files", ())]
        if self.output and os.path.normpath(self.options["output"]) in inputs:
            raise InputError(
                f"{self.options['output']!r} is both in files and the output, so a program that "
                "wrote nothing would go unnoticed. Give the output another name."
            )


def stays_within(name: str) -> bool:
    """Whether this names a file within a folder, by the rules of any system."""
    path = PureWindowsPath(name)
    return bool(path.parts) and not path.anchor and ".." not in path.parts and "\0" not in name


def _pairs(name: str, given: object, example: str) -> list[tuple[Any, Any]]:
    if not isinstance(given, Mapping | None):
        raise InputError(f"{name} must be a dict such as {example}, not {given!r}.")
    return list((given or {}).items())


def _path(what: str, given: object) -> str:
    if not isinstance(given, str | os.PathLike):
        raise InputError(f"{what} must be a path, not {given!r}.")
    return os.fsdecode(given)


def _name(what: str, given: object) -> str:
    if not stays_within(name := _path(what, given)):
        raise InputError(
            f"{what} must stay within the call's own folder, as 'out.csv' does; {name!r} does not."
        )
    return name


def _variable(name: object, value: object) -> tuple[str, str]:
    if not isinstance(name, str) or not name or "=" in name or "\0" in name:
        raise InputError(f"{name!r} in env cannot be the name of an environment variable.")
    if not isinstance(value, str | int | float | os.PathLike):
        raise InputError(f"{name} in env must be text, a number or a path, not {value!r}.")
    return name, os.fsdecode(value) if isinstance(value, os.PathLike) else str(value)


def _template(path: str) -> Template:
    try:
        if os.path.getsize(path) > _MOST_TEMPLATE_BYTES:
            raise InputError(
                f"The template {path} is over {_MOST_TEMPLATE_BYTES >> 20} MB, and would be "
                "written for every call. Give the program its path as an argument."
            )
        return Template.of_file(Path(path).read_bytes())
    except OSError as error:
        raise InputError(
            f"The template {path[:200]!r} cannot be read: {error.strerror}. In files, each name "
            "goes with the path of its template."
        ) from None
