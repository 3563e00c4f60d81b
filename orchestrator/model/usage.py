"""The names that a piece of compiled code reads, writes and imports."""

import dis
import functools
import re
from collections.abc import Iterator
from dataclasses import dataclass, field
from types import CodeType

_IN_QUERY = re.compile(r"@(\w+)")  # as in table.query("load > @LIMIT")
_IN_TEMPLATE = re.compile(r"[@{]\w*\.(\w+)")  # as in "@g.limit" and "{g.limit}"
_ADDERS = {"add", "append", "appendleft", "clear", "extend", "fill", "insert", "update"}
MUTATORS = _ADDERS | {"discard", "pop", "popleft", "remove", "reverse", "setdefault", "sort"}
_ATTRIBUTE_LOADS = ("LOAD_ATTR", "LOAD_METHOD", "LOAD_SUPER_ATTR", "IMPORT_FROM")
_GLOBAL_LOADS = ("LOAD_GLOBAL", "LOAD_NAME", "LOAD_FROM_DICT_OR_GLOBALS")
_LOADS = (*_ATTRIBUTE_LOADS, *_GLOBAL_LOADS, "LOAD_DEREF")
_ITEM_STORES = ("STORE_SUBSCR", "STORE_SLICE", "DELETE_SUBSCR")


@dataclass
class Usage:
    globals: set[str] = field(default_factory=set)
    attributes: set[str] = field(default_factory=set)
    texts: set[str] = field(default_factory=set)  # string constants
    imports: set[tuple[str, int, tuple[str, ...]]] = field(default_factory=set)  # level, from-list
    read: set[str] = field(default_factory=set)  # for another purpose than to add to them
    written_variables: set[str] = field(default_factory=set)
    written_attributes: set[str] = field(default_factory=set)
    written_keys: set[str] = field(default_factory=set)

    def add(self, other: "Usage") -> None:
        for name, names in vars(self).items():
            names |= getattr(other, name)


def nested_code(code: CodeType) -> Iterator[CodeType]:
    """The code itself, and that of the functions and classes within it."""
    yield code
    for constant in code.co_consts:
        if isinstance(constant, CodeType):
            yield from nested_code(constant)


@functools.lru_cache(maxsize=4096)
def usage_of(code: CodeType) -> Usage:
    usage = Usage()
    for inner in nested_code(code):
        steps = [step for step in dis.get_instructions(inner) if step.opname != "EXTENDED_ARG"]
        for constant in inner.co_consts:
            items = constant if isinstance(constant, tuple | frozenset) else (constant,)
            for text in (item for item in items if isinstance(item, str)):
                usage.texts.add(text)
                usage.globals.update(_IN_QUERY.findall(text))
                usage.attributes.update(_IN_TEMPLATE.findall(text))
        _note_stores(usage, steps, inner)
        _note_loads(usage, steps)
    return usage


def _note_stores(usage: Usage, steps: list[dis.Instruction], code: CodeType) -> None:
    new_object = code.co_varnames[:1] if code.co_name.endswith("init__") else ()
    for at, step in enumerate(steps):
        before = steps[at - 1].argval
        if step.opname == "STORE_GLOBAL" or (
            step.opname == "STORE_DEREF" and step.argval in code.co_freevars
        ):
            usage.written_variables.add(step.argval)
        elif step.opname == "STORE_ATTR":
            if (before[-1] if isinstance(before, tuple) and before else before) not in new_object:
                usage.written_attributes.add(step.argval)
        elif step.opname == "STORE_SUBSCR" and _has_text_key(steps, at):
            usage.written_keys.add(before)
        elif step.opname == "IMPORT_NAME":
            level = steps[at - 2].argval
            usage.imports.add((step.argval, level if isinstance(level, int) else 0, before or ()))


def _note_loads(usage: Usage, steps: list[dis.Instruction]) -> None:
    """A load is matched to the store that it serves by their places in the source."""
    updated = {(s.positions, s.argval) for s in steps if s.opname.startswith("STORE_")}
    stores = [at for at, step in enumerate(steps) if step.opname in _ITEM_STORES]
    indexed = {start_of(steps[at]) for at in stores}
    by_text = {start_of(steps[at]) for at in stores if _has_text_key(steps, at)}
    for at, step in enumerate(steps[:-1]):
        if step.opname not in _LOADS:
            continue
        name, following = step.argval, steps[at + 1]
        is_attribute = step.opname in _ATTRIBUTE_LOADS
        if is_attribute:
            usage.attributes.add(name)
        elif step.opname in _GLOBAL_LOADS:
            usage.globals.add(name)
        member = following.argval if following.opname in _ATTRIBUTE_LOADS else None
        gets_item = member is None and start_of(step) in indexed
        if member in MUTATORS or (gets_item and start_of(step) not in by_text):
            (usage.written_attributes if is_attribute else usage.written_variables).add(name)
        if not (member in _ADDERS or gets_item or (step.positions, name) in updated):
            usage.read.add(name)


def _has_text_key(steps: list[dis.Instruction], at: int) -> bool:
    return steps[at - 1].opname == "LOAD_CONST" and isinstance(steps[at - 1].argval, str)


def start_of(step: dis.Instruction) -> object:
    """The line and column at which its expression begins in the source."""
    return step.positions and (step.positions.lineno, step.positions.col_offset)
