"""Hash a model's code and values to detect a change. Stored runs hold these hashes: keep them."""

import contextlib
import os
import re
from collections import defaultdict
from collections.abc import Iterator
from dataclasses import dataclass
from pathlib import Path
from types import ModuleType
from typing import Any

import numpy as np
import pandas as pd
from numpy.typing import NDArray

from orchestrator.describe import digest
from orchestrator.inputs.alternatives import Alternatives
from orchestrator.model import libraries
from orchestrator.model.caller_state import CLOCKS, names_made_by, names_of_one_process
from orchestrator.model.code_digests import source_text, top_level_digest
from orchestrator.model.dependencies import METADATA, Dependencies
from orchestrator.model.description import Model, block_of
from orchestrator.model.source import is_own
from orchestrator.model.values import Describer, outline, slot_defaults
from workers import command_lines
from workers.call.cells import classes_in_data
from workers.call.command import Program

IN_CONDITIONS = "conditions."  # before the name of a column of theirs
_DEEPEST = 4  # names in the name of a part, as in g.rates['day']
_MOST_PARTS = 5000
_READ_METADATA = {"__doc__", "getdoc", "__annotations__", "get_annotations", "get_type_hints"}
_IN_METADATA = re.compile(rf"\.({'|'.join(sorted(METADATA))})\b")


@dataclass(frozen=True)
class Fingerprint:
    """A model's functions and values by name, each with digests of which any one identifies it.

    A change in a ``doubtful`` part may leave the outputs as they are: the model writes to it
    itself, or it is only around the model, like the environment.
    """

    parts: dict[str, list[str]]
    doubtful: set[str]
    # Two digests of each alternative's objects; 0 if unknown.
    rows: NDArray[np.uint64] | None = None
    conditions: NDArray[np.uint64] | None = None  # the same of each condition's

    @classmethod
    def of(cls, model: Model, alternatives: Alternatives, verbatim: bool = False) -> "Fingerprint":
        """The same under every Python. ``verbatim`` gives the one that some stored runs have
        instead, which includes what this version of Python adds to classes and functions.
        """
        if model.command is not None:
            whole = command_digest(model.command) + _found_by_windows(model.command.words[0])
            return cls({"the command or its program": [whole]}, set())
        core = model.function
        own = _object_columns(alternatives)
        met = _with_objects(_object_columns(alternatives.conditions))
        met = [cells.rename(f"{IN_CONDITIONS}{cells.name}") for cells in met]
        columns = [*own, *met]
        found = Dependencies(core, *columns, importing=True, verbatim=verbatim)
        found, settings = libraries.with_libraries(found)
        parts: dict[str, list[str]] = {}
        doubtful: set[str] = set()
        rows = []
        for portable in (True, False):
            describer = Describer(found, model.folder, portable=portable)
            texts = defaultdict(list)  # two classes may share a name
            walk = _Walk(found, describer, model.module)
            for name, text, in_doubt in walk.everything(core, columns, settings):
                texts[name].append(text)
                doubtful.update([name] if in_doubt else [])
            for name, value in model.declared.environment.items():
                texts[name := f"the environment variable {name}"] = [value]
                doubtful.add(name)
            texts["the block size"] = [str(block_of(model.given))]
            for name, held in texts.items():
                # Some Pythons keep the class that a dataclass with slots replaces: it is met twice.
                forms = [held, held * 2] if verbatim else [list(set(held))]
                digests = [digest(str(sorted(form))) for form in forms]
                parts[name] = list(dict.fromkeys([*parts.get(name, ()), *digests]))
            rows.append([_row_digests(describer, each) for each in (_with_objects(own), met)])
            if not describer.met_code_or_path:
                break
        both = (np.stack(pair, axis=1) for pair in zip(rows[0], rows[-1], strict=True))
        return cls(parts, doubtful, *(each if len(each) else None for each in both))

    @property
    def digest(self) -> str:
        firm = sorted(self.parts.keys() - self.doubtful)
        return digest(ascii([(name, self.parts[name][0]) for name in firm]))

    def differences(self, *stored: dict[str, list[str]]) -> list[str]:
        """The names of the parts that are as in none of the ``stored``."""

        def is_alike(name: str, other: dict[str, list[str]]) -> bool:
            return not set(self.parts.get(name, [""])).isdisjoint(other.get(name, [""]))

        names = sorted(n for n in set(self.parts).union(*stored) if not _IN_METADATA.search(n))
        return [name for name in names if not any(is_alike(name, other) for other in stored)]


def _metadata(definitions: list[Any]) -> str:
    texts = [str(each.__doc__) for each in definitions]
    for each in definitions:
        with contextlib.suppress(Exception):  # one may name what is not defined
            texts.append(str(each.__annotations__))
    return digest(ascii(sorted(texts)))


def _object_columns(table: Alternatives | None) -> list[Any]:
    return [] if table is None else [c for _, c in table.frame.items() if c.dtype == object]


def _with_objects(columns: list[Any]) -> list[Any]:
    """Plain data is stored, and compared. NA is a key that a row leaves out."""
    present = ([cell for cell in cells.tolist() if cell is not pd.NA] for cells in columns)
    return [
        cells
        for cells, held in zip(columns, present, strict=True)
        if classes_in_data(held) != set()
    ]


def _row_digests(describer: Describer, columns: list[Any]) -> NDArray[np.uint64]:
    """Of all that the objects hold, which their stored descriptions do not show."""
    digests = []
    for row in zip(
        *(cells.tolist() for cells in sorted(columns, key=lambda c: c.name)), strict=True
    ):
        describer.met_written = False
        text = " ".join(describer.describe(cell) for cell in row if cell is not pd.NA)
        digests.append(0 if describer.met_written else int(digest(text)[:16], 16))
    return np.array(digests, np.uint64)


def command_digest(model: Program) -> str:
    program, *words = model.words
    # A program on the PATH is taken for an interpreter, and the first file for its script.
    files = [program] if os.path.dirname(program) else []
    if not files or not Path(program).resolve().is_relative_to(Path.cwd()):
        files = [*files, *[word for word in words if os.path.isfile(word)][:1]]
    contents = [digest(Path(file).read_bytes()) for file in files if os.path.isfile(file)]
    if model.options:  # a template counts by what it holds, and not by where it is
        given = model.files, model.output, model.rows, sorted(model.env.items())
        contents.append(digest(ascii(given)))
    return digest(repr((model.words, contents)))


def _found_by_windows(program: str) -> str:
    """The digest of a program of the user's that is named without its folder or its extension."""
    file = command_lines.find_program(program) if command_lines.WINDOWS else None
    if file is None or not (os.path.dirname(program) or Path(file).absolute().parent == Path.cwd()):
        return ""
    return digest(Path(file).read_bytes())


_Described = Iterator[tuple[str, str, bool]]  # a part's name, its text, and whether it is doubtful


class _Walk:
    """Names the parts. The model's own module goes unnamed, so that its file may be renamed."""

    def __init__(self, found: Dependencies, describer: Describer, home: ModuleType | None) -> None:
        self._found, self._describer = found, describer
        self._home = getattr(home, "__name__", None)
        self._count = 0

    def everything(self, model: Any, columns: list[Any], settings: list[Any]) -> _Described:
        found, describer = self._found, self._describer
        yield from self._value("model", model, False)
        for namespace in sorted(found.namespaces.values(), key=lambda namespace: namespace.name):
            prefix, clocks = self._prefix(namespace.name), names_made_by(namespace, CLOCKS)
            kinds = ("variable", "attribute") if namespace.is_named else ("variable",)
            for name in sorted(namespace.used - names_of_one_process(namespace) - {"__file__"}):
                value = namespace.values[name]
                if not any(describer.is_log(kind, name, value) for kind in kinds):
                    written = any(describer.is_written(kind, name) for kind in kinds)
                    yield from self._value(prefix + name, value, written or name in clocks)
            if namespace.name != "__main__" and is_own(namespace.module):
                text = top_level_digest(source_text(namespace.values["__file__"]))
                yield f"the top level of {prefix[:-1] or 'its file'}", text, True
        for kind in sorted(found.classes, key=lambda kind: (kind.__module__, kind.__qualname__)):
            name = self._prefix(kind.__module__) + kind.__qualname__
            yield f"class {name}", outline(kind, describer.describe), False
            held = {n: vars(kind)[n] for n in found.classes[kind]}
            held |= {} if found.verbatim else slot_defaults(kind)
            yield from self._members(name, [("attribute", *member) for member in held.items()], 1)
        for owner, name in settings:
            is_class = isinstance(owner, type)
            place = f"{owner.__module__}.{owner.__qualname__}" if is_class else owner.__name__
            written = describer.is_written("attribute", name)
            yield from self._value(f"{place}.{name}", vars(owner)[name], written)
        for name, value in libraries.environment_of(found).items():
            yield f"the environment variable {name}", value, True
        if found.mentions(_READ_METADATA):
            yield (
                "a docstring or an annotation",
                _metadata([*found.functions, *found.classes]),
                True,
            )
        for cells in _with_objects(columns):
            describer.met_written = False
            text = describer.describe(cells.tolist())
            yield f"the column {cells.name!r}", text, describer.met_written

    def _prefix(self, module: str) -> str:
        return "" if module in (self._home, "__main__") else f"{module}."

    def _value(self, name: str, value: Any, doubtful: bool, depth: int = 0) -> _Described:
        describer = self._describer
        self._count += 1
        split = None
        if depth < _DEEPEST and not doubtful and self._count < _MOST_PARTS:
            split = describer.split(value)
        if split is None:
            describer.met_written = False
            text = describer.describe(value)
            yield name, text, doubtful or describer.met_written
        else:
            yield name, split[0], False
            yield from self._members(name, split[1], depth + 1)

    def _members(self, owner: str, members: list[Any], depth: int) -> _Described:
        for kind, name, value in sorted(members, key=lambda member: member[1]):
            if not self._describer.is_log(kind, name, value):
                written = bool(kind) and self._describer.is_written(kind, name)
                full = f"{owner}[{name!r}]" if kind == "key" else f"{owner}.{name}"
                yield from self._value(full, value, written, depth)
