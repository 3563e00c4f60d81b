"""What the import rules cannot check."""

import ast
import dataclasses
from collections import Counter
from pathlib import Path

import orchestrator as rs
from orchestrator.store.identity import schema
from orchestrator.study.settings import Settings

ROOT = Path(__file__).parents[1]


def test_no_two_classes_share_a_name():
    files = (
        file
        for name in ("orchestrator", "stopping", "workers")
        for file in (ROOT / name).rglob("*.py")
    )
    nodes = (node for file in files for node in ast.parse(file.read_text()).body)
    names = Counter(node.name for node in nodes if isinstance(node, ast.ClassDef))
    assert [name for name, count in names.items() if count > 1] == []


def test_the_schema_stores_every_setting_and_every_field_of_one():
    def fields(kind):
        return {field.name for field in dataclasses.fields(kind)}

    derived = {"predictors", "race", "streams", "excluded"}  # the last two from the edition
    assert set(schema.SETTINGS.split()) == fields(Settings) - derived
    public = {name: getattr(rs, name) for name in rs.__all__}
    for name in public.keys() - {
        "Command",
        "Conditions",
        "Real",
        "Request",
        "Result",
        "Split",
        "State",
    }:
        if dataclasses.is_dataclass(public[name]):
            assert set(schema._TYPES[name][1].split()) == fields(public[name]), name
