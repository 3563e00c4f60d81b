"""Hash a function by its bytecode, or by its source, which is the same under every Python."""

import ast
import dis
import functools
import inspect
import linecache
import sys
import warnings
from collections import Counter, defaultdict
from collections.abc import Iterator
from pathlib import Path
from types import CodeType
from typing import Any

from orchestrator.describe import digest
from orchestrator.model.usage import nested_code

_NO_EFFECT = {"NOP", "NOT_TAKEN", "EXTENDED_ARG", "PUSH_NULL", "RESUME"}
_NO_MEANING = {"ctx", "kind", "type_comment", "returns", "type_params"}
_CALLING_FLAGS = inspect.CO_VARARGS | inspect.CO_VARKEYWORDS | inspect.CO_GENERATOR
_FUNCTIONS = (ast.FunctionDef, ast.AsyncFunctionDef, ast.Lambda)


def compiled_digest(code: CodeType, verbatim: bool = False) -> str:
    """The same in a file and in a notebook's cell, and wherever in them the code stands.

    With ``verbatim`` it includes the line of a class within the code, where Python records that.
    """
    steps = list(dis.get_instructions(code))
    index: dict[int, int] = {}
    kept: list[dis.Instruction] = []
    for step in steps:
        index[step.offset] = len(kept)
        if (step.opname, step.argval) == ("STORE_NAME", "__firstlineno__") and not verbatim:
            kept.pop()  # the step that loads the line's number
        elif step.opname not in _NO_EFFECT:
            kept.append(step)
    parts: list[Any] = [sys.version_info[:2], _calling(code)]
    for step in kept:
        argument = step.argval
        if step.opcode in dis.hasconst and step.arg is not None:
            argument = _constant(code.co_consts[step.arg], verbatim)
        elif step.opcode in dis.hasjrel:
            argument = index.get(argument)
        parts.append((step.opname.replace("LOAD_METHOD", "LOAD_ATTR"), argument))
    for entry in getattr(dis.Bytecode(code), "exception_entries", ()):
        parts.append([index.get(offset) for offset in entry[:3]])
    return digest(repr(parts))


def _calling(code: CodeType) -> object:
    named = code.co_varnames[: code.co_argcount + code.co_kwonlyargcount]
    return named, code.co_argcount, code.co_posonlyargcount, code.co_flags & _CALLING_FLAGS


def _constant(value: Any, verbatim: bool = False) -> str:
    if isinstance(value, CodeType):
        return compiled_digest(value, verbatim)
    if isinstance(value, frozenset):
        return repr(sorted(map(_constant, value)))
    return repr(value)


def source_digest(code: CodeType) -> str:
    """Of the function's syntax tree, if the source at hand compiles to this very code.

    After an edit without a reload it does not, and the digest is that of the bytecode.
    """
    compiled = compiled_digest(code)
    return _sources(source_text(code.co_filename)).get((code.co_qualname, compiled), compiled)


def source_text(filename: str) -> str | bytes:
    """Of a file, a notebook's cell or ``python -c``; empty if there is none."""
    try:
        return Path(filename).read_bytes()
    except (OSError, ValueError):
        if filename == "<string>" and "-c" in sys.orig_argv[:-1]:
            return sys.orig_argv[sys.orig_argv.index("-c") + 1]
        return "".join(linecache.getlines(filename))


@functools.lru_cache(maxsize=64)
def syntax_tree(text: str | bytes) -> ast.Module:
    """Empty if the text is not Python."""
    try:
        with warnings.catch_warnings(action="ignore"):
            return ast.parse(text)
    except (SyntaxError, ValueError):
        return ast.Module([], [])


@functools.lru_cache(maxsize=64)
def _sources(text: str | bytes) -> dict[tuple[str, str], str]:
    tree = syntax_tree(text)
    try:
        with warnings.catch_warnings(action="ignore"):
            module = compile(tree, "", "exec", ast.PyCF_ALLOW_TOP_LEVEL_AWAIT, dont_inherit=True)
    except (SyntaxError, ValueError):
        return {}
    nodes = defaultdict(list)  # several lambdas may share a line
    for node in ast.walk(tree):
        if isinstance(node, _FUNCTIONS):
            first = min(part.lineno for part in (node, *getattr(node, "decorator_list", ())))
            nodes[getattr(node, "name", "<lambda>"), first].append(node)
    found: dict[tuple[str, str], str] = {}
    turns: Counter[tuple[str, int]] = Counter()
    for code in nested_code(module):
        place = code.co_name, code.co_firstlineno
        if place in nodes:
            turns[place] += 1
            bodies = [_canonical(node.body) for node in nodes[place]]
            whole = digest(repr((_calling(code), turns[place], bodies)))
            found.setdefault((code.co_qualname, compiled_digest(code)), whole)
    return found


def top_level_digest(text: str | bytes) -> str:
    """Of what a file does when it is imported, apart from defining functions."""
    return digest(repr([_canonical(node) for node in _top_level(syntax_tree(text).body)]))


def _top_level(body: list[ast.stmt]) -> Iterator[Any]:
    for node in body:
        if isinstance(node, ast.ClassDef):
            yield [node.bases, node.keywords, node.decorator_list, list(_top_level(node.body))]
        elif isinstance(node, ast.FunctionDef):
            yield from node.decorator_list
        elif not (_is_remark(node) or is_script_guard(node)):
            yield node


def is_script_guard(node: ast.AST) -> bool:
    return isinstance(node, ast.If) and ast.unparse(node.test) == "__name__ == '__main__'"


def _canonical(node: Any) -> Any:
    """Unlike ``ast.dump``, the same under every version of Python."""
    if isinstance(node, list):
        return [_canonical(item) for item in node if not _is_remark(item)]
    if isinstance(node, ast.Constant):
        return ascii(node.value)
    if isinstance(node, ast.JoinedStr):  # some versions leave empty strings in it
        return ["f", _canonical([part for part in node.values if getattr(part, "value", 0) != ""])]
    if not isinstance(node, ast.AST):
        return node
    fields = [(name, value) for name, value in ast.iter_fields(node) if value not in (None, [])]
    return type(node).__name__, [(n, _canonical(v)) for n, v in fields if n not in _NO_MEANING]


def _is_remark(node: Any) -> bool:
    return isinstance(node, ast.Expr) and isinstance(node.value, ast.Constant)
