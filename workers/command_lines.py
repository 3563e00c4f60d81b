"""Reading and writing command lines, by the conventions of the system that this runs on."""

import os
import re
import shlex
import shutil
import sys
from collections.abc import Iterable

WINDOWS = sys.platform == "win32"

_PLAIN = re.compile(r"[\w+:./\\-]+")  # for cmd.exe and PowerShell alike
# Single quotes count only where they begin a word or a value, so that C:\O'Neil is a path.
_PIECE = re.compile(r"""(?P<slashes>\\*)"|(?<![^\s=])'(?P<single>[^']*)'|.""", re.DOTALL)


def split(line: str) -> list[str]:
    """The words of a command line. Raises ``ValueError`` if a quotation is left open."""
    return _split_for_windows(line) if WINDOWS else shlex.split(line)


def quote(word: str) -> str:
    """The word as a user would type it."""
    if not WINDOWS:
        return shlex.quote(word)
    if _PLAIN.fullmatch(word):
        return word
    escaped = re.sub(r'(\\*)"', r'\1\1\\"', word)
    return '"' + re.sub(r"(\\+)\Z", r"\1\1", escaped) + '"'


def join(words: Iterable[str]) -> str:
    return " ".join(map(quote, words))


def find_program(name: str) -> str | None:
    """The file that a shell would run for this name. On Windows its extension may be left out."""
    if not WINDOWS or not os.path.dirname(name):
        return shutil.which(name)
    # Before Python 3.12, which() tries no extensions on a name with a folder.
    extensions = os.environ.get("PATHEXT", ".COM;.EXE;.BAT;.CMD").lower().split(";")
    files = [name + extension for extension in extensions if extension]
    files.insert(0 if os.path.splitext(name)[1] else len(files), name)
    return next((file.replace("/", os.sep) for file in files if os.path.isfile(file)), None)


def _split_for_windows(line: str) -> list[str]:
    """A backslash is itself, except before a double quote, as in Microsoft's C runtime."""
    words: list[str] = []
    word, is_quoted, at = None, False, 0
    while piece := _PIECE.match(line, at):
        text, at = piece[0], piece.end()
        if piece["slashes"] is not None:
            pairs, is_escaped = divmod(len(piece["slashes"]), 2)
            text = "\\" * pairs + '"' * is_escaped
            is_quoted ^= not is_escaped
        elif piece["single"] is not None:
            text, at = ("'", piece.start() + 1) if is_quoted else (piece["single"], at)
        elif text.isspace() and not is_quoted:
            words, word = words if word is None else [*words, word], None
            continue
        word = (word or "") + text
    if is_quoted:
        raise ValueError("a double quote is not closed (a backslash before one must be doubled)")
    return words if word is None else [*words, word]
