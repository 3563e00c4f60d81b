"""The manual's examples run, and its links lead somewhere."""

import re
import shlex
import shutil
import sys
from pathlib import Path

import pytest

from tests.toys import shell

ROOT = Path(__file__).parents[1]
PAGES = sorted(
    [
        *ROOT.glob("*.md"),
        *(p for d in ("docs", "deploy", "examples") for p in (ROOT / d).rglob("*.md")),
    ]
)
BLOCK = re.compile(r"^```(\w*)\n(.*?)^```", re.DOTALL | re.MULTILINE)


def examples(page):
    for language, code in BLOCK.findall(page.read_text()):
        if language == "python":
            yield code
        elif language == "sh" and "deploy" not in page.parts:
            lines = code.replace("\\\n", " ").splitlines()
            commands = (
                shlex.split(line, comments=True)
                for line in lines
                if line.startswith("orchestrator ")
            )
            yield from (words[1:] for words in commands if "--address" not in words)


def name(page):
    return str(page.relative_to(ROOT))


@pytest.mark.parametrize("page", [page for page in PAGES if any(examples(page))], ids=name)
def test_examples_run(page, tmp_path, monkeypatch):
    shutil.copytree(ROOT / "examples", tmp_path / "examples")
    monkeypatch.chdir(tmp_path)
    monkeypatch.setattr(sys, "path", [*sys.path, str(tmp_path)])
    namespace = {"__name__": "__main__"}
    for example in examples(page):
        if isinstance(example, str) and (file := re.match(r"# (\w+\.py)\n", example)):
            Path(file[1]).write_text(example)
        elif isinstance(example, str):
            exec(compile(example, name(page), "exec"), namespace)
        else:
            in_process = ["--workers", 0] if example[0] == "run" else []
            done = shell(*example, *in_process)
            assert done.returncode == 0 or (example[0], done.returncode) == ("analyze", 3), (
                done.stderr
            )


@pytest.mark.parametrize("page", PAGES, ids=name)
def test_links_lead_somewhere(page):
    for link in re.findall(r"\]\(([^)\s]+)\)", BLOCK.sub("", page.read_text())):
        if "://" not in link:
            file, _, anchor = link.partition("#")
            target = page.parent / file if file else page
            assert target.exists(), link
            if anchor:
                headings = re.findall(r"^#+ (.*)", target.read_text(), re.MULTILINE)
                assert anchor in [
                    re.sub(r"[^\w -]", "", h.lower()).replace(" ", "-") for h in headings
                ], link
