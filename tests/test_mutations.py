"""The mutation runner tells a fault that tests notice from one that they do not."""

import subprocess
import sys

from benchmarks.mutations import COPIED, ROOT, Mutation, misfits

RUN = """
import sys
from pathlib import Path
from benchmarks import mutations

mutations.PRELOADED = ()
tried = [mutations.Mutation("stopping/x.py", old, "9", ("tests",)) for old in "12"]
print([mutation.old for mutation in mutations.survivors(tried, Path(sys.argv[1]))])
"""


def test_only_the_unnoticed_mutation_survives_and_the_source_is_left_alone(tmp_path):
    for name in COPIED:
        (tmp_path / name).mkdir()
    source = tmp_path / "stopping/x.py"
    source.write_text("pinned, free = 1, 2\n")
    (tmp_path / "pyproject.toml").touch()
    (tmp_path / "tests/test_x.py").write_text(
        "import runpy\ndef test_x(): assert runpy.run_path('stopping/x.py')['pinned'] == 1\n"
    )
    done = subprocess.run(
        [sys.executable, "-c", RUN, tmp_path], cwd=ROOT, capture_output=True, text=True, check=True
    )
    assert done.stdout.splitlines() == [
        "stopping/x.py: '1' -> '9': caught by test_x",
        "stopping/x.py: '2' -> '9': SURVIVED",
        "['2']",
    ]
    assert source.read_text() == "pinned, free = 1, 2\n"


def test_a_mutation_must_fit_in_exactly_one_place(tmp_path):
    (tmp_path / "x.py").write_text("a + a + b")
    tried = [("x.py", "a"), ("x.py", "b"), ("x.py", "c"), ("gone.py", "b")]
    assert list(misfits([Mutation(*entry, "", ()) for entry in tried], tmp_path)) == [
        "x.py has 'a' 2 times, and must have it once.",
        "x.py has 'c' 0 times, and must have it once.",
        "gone.py has 'b' 0 times, and must have it once.",
    ]
