"""A setting is declared once, and offered wherever it applies."""

import inspect

import pytest
import typer

import orchestrator as rs
from orchestrator.cli import app
from orchestrator.study.choices import CHOICES, Choices


@pytest.mark.parametrize("name", CHOICES)
def test_every_call_and_command_offers_it(name):
    choice, commands = CHOICES[name], typer.main.get_command(app).commands
    for function in (rs.select, rs.Study, *([] if choice.sampling else [rs.analyze])):
        default = inspect.signature(function).parameters[name].default
        assert default == getattr(Choices, name) or name in ("seed", "batch_size")
    offered = {
        c for c in ("run", "resume", "analyze") if name in (p.name for p in commands[c].params)
    }
    assert offered == {
        "run",
        *["resume"] * (not choice.fixed),
        *["analyze"] * (not choice.sampling),
    }
