"""Each study of the gallery prints the answer that its page quotes, and draws its picture."""

import re
import runpy
from pathlib import Path

import pytest

ROOT = Path(__file__).parents[2]
SECTIONS = (ROOT / "docs/gallery.md").read_text().split("\n## ")[1:]
SCRIPTS = sorted((ROOT / "examples/gallery").glob("*.py"))


def test_the_page_has_a_section_for_each_script():
    assert len(SECTIONS) == len(SCRIPTS) == 5


@pytest.mark.parametrize("script", SCRIPTS, ids=lambda script: script.stem)
def test_a_study_prints_the_answer_on_the_page(script, tmp_path, monkeypatch, capsys):
    (section,) = (text for text in SECTIONS if f"examples/gallery/{script.name})" in text)
    monkeypatch.chdir(tmp_path)  # a script saves its picture in the current folder
    result = runpy.run_path(str(script), run_name="__main__")["result"]
    quoted = " ".join(re.findall(r"^> (.*)", section, re.MULTILINE))
    assert capsys.readouterr().out.split() == quoted.split()
    assert result.guaranteed
    (picture,) = tmp_path.glob("*.png")
    assert f"(images/{picture.name})" in section
