"""All in public_surface.txt is kept for good. Run this module to print the present surface."""

import dataclasses
import inspect
from pathlib import Path

import typer

import orchestrator as rs
import stopping
from orchestrator import allocation, procedures
from orchestrator.cli import app
from orchestrator.result import findings_of
from stopping.beliefs.priors import Prior
from stopping.rules.base import Stop
from stopping.rules.no_guarantee import NoGuarantee
from tests.toys import select

INTERFACES = (NoGuarantee, Prior)  # what the packages ask of a rule or a prior is not for users


def parameters(name, function):
    for place, p in enumerate(inspect.signature(function).parameters.values()):
        if not p.name.startswith("_") and p.name != "self":
            default = "" if p.default is p.empty else f"={p.default!r}"
            where = "keyword" if p.kind is p.KEYWORD_ONLY else f"position {place}"
            yield f"{name}({p.name}{default}) {where}"


def members(name, kind):
    if dataclasses.is_dataclass(kind):
        yield from (
            f"{name}.{f.name}" for f in dataclasses.fields(kind) if not f.name.startswith("_")
        )
    inner = (Exception, *INTERFACES) if issubclass(kind, Stop | Prior) else (Exception,)
    for attribute, member in inspect.getmembers(kind):
        if not attribute.startswith("_") and not any(hasattr(c, attribute) for c in inner):
            yield f"{name}.{attribute}"
            if inspect.isfunction(member):
                yield from parameters(f"{name}.{attribute}", member)


def surface():
    for package in (rs, stopping):
        for short in package.__all__:
            name, thing = f"{package.__name__}.{short}", getattr(package, short)
            yield name
            if isinstance(thing, type):
                yield from members(name, thing)
            if isinstance(thing, type) and issubclass(thing, Exception):
                yield f"{name} is a {thing.__base__.__name__}"
            elif thing not in (
                rs.Result,
                rs.Request,
                rs.Run,
                rs.State,
            ):  # users get these, and never build them
                yield from parameters(name, thing)
    for name, command in typer.main.get_command(app).commands.items():
        for parameter in command.params:
            yield from (f"command {name} {flag}" for flag in parameter.opts)
    yield from (f"allocation {name}" for name in allocation.NAMES)
    yield from (f"procedure {name}" for name in procedures.NAMES)
    result = select(progress=(seen := []).append)
    yield from members("status", type(seen[-1]))
    yield from (f"json {name}" for name in findings_of(result).summary())
    yield from (f"column {name}" for name in result.table.columns[1:])


def test_the_public_surface_is_what_is_pinned():
    pinned = Path(__file__).with_name("public_surface.txt").read_text().splitlines()
    assert sorted(set(surface())) == pinned


if __name__ == "__main__":
    print("\n".join(sorted(set(surface()))))
