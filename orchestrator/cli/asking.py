"""Parse the flags that state the question: direction, objective, constraints and delta."""

from collections.abc import Mapping
from typing import Any

from stopping.question import Constraint
from stopping.validation import InputError


def question(flags: Mapping[str, Any], stored: Mapping[str, Any] | None = None) -> dict[str, Any]:
    """The arguments ``direction``, ``objective`` and ``constraints``.

    On a resume, flags replace what is ``stored``, and the rest stays.
    """
    ways = [way for way in ("minimize", "maximize") if flags[way]]
    direction: Any
    names = "=" in (flags["precision"] or "")  # then it asks a question of its own
    if trade_off := _named("--trade-off", flags["trade_off"], "cost=minimize,served=maximize"):
        if ways or flags["objective"]:
            raise InputError("--trade-off names the objectives, each with its direction.")
        direction, objective = trade_off, None
    elif len(ways) == 1:
        direction, objective = ways[0], flags["objective"] or (stored and stored["objective"])
    elif stored and not ways and not names and flags["objective"] in (None, stored["objective"]):
        direction, objective = stored["direction"], stored["objective"]
    elif not ways and (flags["precision"] is not None or (stored and not stored["direction"])):
        direction, objective = None, flags["objective"]
    else:
        raise InputError("Give exactly one of --minimize and --maximize: which is better?")
    kept = stored["constraints"] if stored and not flags["no_constraints"] else ()
    constraints = _constraints(flags, kept)
    return {"direction": direction, "objective": objective, "constraints": constraints}


def amounts(flag: str, text: str) -> float | dict[str, float]:
    """One number, or one for each objective by name."""
    if "=" not in text:
        return _number(flag, text)
    return _numbers(flag, [text], "cost=1,served=5")


def ranges(texts: list[str]) -> dict[str, tuple[float, ...]]:
    """Each output's bounds, by name."""
    return {
        name: tuple(_number("--bounds-of", end) for end in ends.split(":"))
        for name, ends in _named("--bounds-of", texts, "cost=0:500,late=0:1").items()
    }


def _constraints(flags: Mapping[str, Any], stored: tuple[Constraint, ...]) -> list[Constraint]:
    given = {
        field: _numbers(f"--{field.replace('_', '-')}", flags[field], example)
        for field, example in (("at_most", "wait=5"), ("at_least", "served=0.8"))
    }
    tolerances = _numbers("--tolerance", flags["tolerance"], "wait=0.2")
    fields: dict[str, dict[str, float]] = {}
    touched = {*given["at_most"], *given["at_least"], *tolerances}
    for one in stored:
        if one.name in touched:
            known = {key: value for key, value in vars(one).items() if value is not None}
            fields.setdefault(known.pop("name"), {}).update(known)
    for field, values in given.items():
        for name, value in values.items():
            fields.setdefault(name, {})[field] = value
    for name, value in tolerances.items():
        if name not in fields:
            raise InputError(f"--tolerance names {name!r}, which has no --at-most or --at-least.")
        fields[name]["tolerance"] = value
    changed = [Constraint(name, **values) for name, values in fields.items()]
    return [*(one for one in stored if one.name not in touched), *changed]


def _named(flag: str, texts: list[str] | None, example: str) -> dict[str, str]:
    found: dict[str, str] = {}
    for text in texts or ():
        # A name may hold a comma, so only one that follows a value parts two pairs.
        name, *rest = text.split("=")
        if not rest:
            raise InputError(f"{flag} takes a name and a value, such as {example}, not {text!r}.")
        for place, part in enumerate(rest, 1):
            value, _, following = (part, "", "") if place == len(rest) else part.partition(",")
            if not name.strip() or name.strip() in found:
                raise InputError(f"{flag} needs each name once, such as {example}, not {text!r}.")
            found[name.strip()], name = value.strip(), following
    return found


def _numbers(flag: str, texts: list[str] | None, example: str) -> dict[str, float]:
    return {name: _number(flag, value) for name, value in _named(flag, texts, example).items()}


def _number(flag: str, text: str) -> float:
    try:
        return float(text)
    except ValueError:
        raise InputError(f"{flag} takes a number with a decimal point, not {text!r}.") from None
