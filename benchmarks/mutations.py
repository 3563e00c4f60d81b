"""Breaks the statistics in one place at a time, and says which faults the tests do not notice.

    python -m benchmarks.mutations [WORD ...]

It tries the mutations in ``mutations.toml`` on a temporary copy of the tree: all of them, or those
whose file has one of the words in its path. It fails if one survives, or no longer fits the source.
"""

import importlib
import multiprocessing
import os
import shutil
import sys
import tempfile
import tomllib
from pathlib import Path
from typing import NamedTuple

import pytest

ROOT = Path(__file__).resolve().parent.parent
COPIED = ("orchestrator", "stopping", "workers", "tests", "benchmarks")
PRELOADED = ("pandas", "scipy.stats", "scipy.integrate")  # once, and not by every run of pytest


class Mutation(NamedTuple):
    file: str
    old: str
    new: str
    tests: tuple[str, ...]  # arguments for pytest


def table():
    groups = tomllib.loads(Path(__file__).with_suffix(".toml").read_text(encoding="utf-8"))
    return [
        Mutation(group["file"], old, new, tuple(group["tests"]))
        for group in groups["group"]
        for old, new in group["changes"]
    ]


def misfits(mutations, root):
    """A line for each mutation whose old text does not occur exactly once."""
    for file, old, _, _ in mutations:
        path = root / file
        count = path.read_text(encoding="utf-8").count(old) if path.exists() else 0
        if count != 1:
            yield f"{file} has {old!r} {count} times, and must have it once."


def _pytest(tree, arguments, mutated):
    os.chdir(tree)
    sys.dont_write_bytecode = mutated  # a cache cannot tell two quick edits of one size apart
    with open("pytest.log", "w") as log:
        os.dup2(log.fileno(), 1)
        os.dup2(log.fileno(), 2)
    sys.exit(int(pytest.main(["-xq", "--timeout=30", "-p", "no:cacheprovider", *arguments])))


def first_failure(tree, arguments, *, mutated):
    """The first test that fails in ``tree``, or None."""
    fork = multiprocessing.get_context("fork")
    child = fork.Process(target=_pytest, args=(tree, arguments, mutated))
    child.start()
    child.join()
    log = (tree / "pytest.log").read_text()
    if child.exitcode == pytest.ExitCode.OK:
        return None
    failed = [line[7:].split(" - ")[0] for line in log.splitlines() if line.startswith("FAILED ")]
    if not failed:
        sys.exit(f"pytest could not run {' '.join(arguments)}:\n{log}")
    return failed[0]


def caught_by(tree, mutation):
    """The first test that notices ``mutation``, or None."""
    path = tree / mutation.file
    source = path.read_text(encoding="utf-8")
    path.write_text(source.replace(mutation.old, mutation.new), encoding="utf-8")
    try:
        return first_failure(tree, mutation.tests, mutated=True)
    finally:
        path.write_text(source, encoding="utf-8")


def survivors(mutations, root=ROOT):
    """Try each of ``mutations``, print what became of it, and return those that no test noticed."""
    if problems := list(misfits(mutations, root)):
        sys.exit("\n".join([*problems, "Point these entries of mutations.toml at today's source."]))
    for name in PRELOADED:
        importlib.import_module(name)
    left = []
    with tempfile.TemporaryDirectory() as folder:
        tree = Path(folder)
        for name in COPIED:
            shutil.copytree(root / name, tree / name, ignore=shutil.ignore_patterns("__pycache__"))
        shutil.copy(root / "pyproject.toml", tree)
        for tests in dict.fromkeys(mutation.tests for mutation in mutations):
            if failure := first_failure(tree, tests, mutated=False):
                sys.exit(f"{failure} fails without any mutation.")
        for mutation in mutations:
            test = caught_by(tree, mutation)
            fate = f"caught by {test.split('::')[-1]}" if test else "SURVIVED"
            print(f"{mutation.file}: {mutation.old!r} -> {mutation.new!r}: {fate}", flush=True)
            if not test:
                left.append(mutation)
    return left


def main(words):
    chosen = [m for m in table() if not words or any(word in m.file for word in words)]
    if not chosen:
        sys.exit(f"No mutation is of a file with {' or '.join(words)} in its path.")
    left = survivors(chosen)
    print(f"{len(left)} of {len(chosen)} mutations survived.")
    return 1 if left else 0


if __name__ == "__main__":
    sys.exit(main(sys.argv[1:]))
