"""Translate the command line's flags into the arguments of the Python functions."""

import dataclasses
from collections.abc import Callable
from pathlib import Path
from typing import Any

import orchestrator as rs
from orchestrator import procedures
from orchestrator.api.existing import DataWithOptions
from orchestrator.cli import asking, factors
from orchestrator.cli import flags as f
from orchestrator.inputs.alternatives import Alternatives
from orchestrator.inputs.lookup import position
from orchestrator.model.loading import call_own, load_instance, load_object, names_python
from orchestrator.study.choices import CHOICES
from stopping.rules.base import Stop
from stopping.targets import parse_target
from stopping.validation import InputError

Flags = dict[str, Any]  # a command's parameters by name

_RULE_FLAGS = (
    "delta",
    "pcs",
    "eoc",
    "precision",
    "budget",
    "knowledge_gradient",
    "value_of_information",
    "rule",
)
_MAIN_FIELD = {"delta": "delta", "eoc": "beta", "budget": "replications", "precision": "half_width"}
_DETAILS = (
    "alpha",
    "check",
    "confidence",
    "no_precheck",
    "loss",
    "two_stage",
    "bounds",
    "by_cost",
    "relative",
    "no_relative",
)


def given(flags: Flags, names: tuple[str, ...]) -> Flags:
    """Those of ``names`` that the user gave."""
    return {n: flags[n] for n in names if flags.get(n) is not None and flags[n] is not False}


def _spelled(name: str) -> str:
    return "--" + name.replace("_", "-")


def stop(flags: Flags, stored: Any = None) -> Any:
    """The rule. On a resume, flags that fit the ``stored`` rule change just those fields of it."""
    chosen, details = given(flags, _RULE_FLAGS), given(flags, _DETAILS)
    if flags.get("bounds_of"):
        if "bounds" in details:
            raise InputError("Give --bounds for all outputs, or --bounds-of for each.")
        details["bounds"] = asking.ranges(flags["bounds_of"])
    if len(chosen) > 1:
        raise InputError(f"Give one rule, not {' and '.join(map(_spelled, chosen))}.")
    name = next(iter(chosen), None)
    value: Any = name and chosen[name]
    if name in ("delta", "precision"):
        value = asking.amounts(f"--{name}", value)
    rule: Any
    had = _fields(stored)
    if flags.get("procedure") is not None:
        if name != "delta":
            raise InputError("--procedure needs --delta, the difference that you care about.")
        shared: Flags = {"alpha": had["alpha"]} if "alpha" in had else {}
        shared |= {key: details.pop(key) for key in ("alpha", "bounds") if key in details}
        rule = procedures.named(flags["procedure"], delta=value, **shared)
    elif stored is not None and name is None:
        rule = stored
    elif name in _MAIN_FIELD and _MAIN_FIELD[name] in had:
        absolute = {"relative": False} if "no_relative" in details and "relative" in had else {}
        rule = dataclasses.replace(stored, **{_MAIN_FIELD[name]: value}, **absolute)
    elif name is None:
        raise InputError(
            "Say when to stop. Most runs want --delta D, where D is the smallest difference "
            "in the mean that matters to you; --help lists the other rules."
        )
    else:
        makers: dict[str, Any] = {
            "delta": rs.PGS,
            "pcs": lambda _: rs.PCS(),
            "eoc": rs.EOC,
            "precision": rs.Precision,
            "budget": lambda amount: rs.Budget(amount, by_cost=details.pop("by_cost", False)),
            "knowledge_gradient": rs.KnowledgeGradient,
            "value_of_information": rs.ValueOfInformation,
            "rule": load_instance,
        }
        rule = makers[name](value)
        if name != "rule":  # a new kind of rule keeps the stored alpha and way of checking
            kept = {"alpha", "check", "precheck", "confidence"} & had.keys() & _fields(rule).keys()
            rule = dataclasses.replace(rule, **{key: had[key] for key in kept})
    changes = {}
    for flag, value in details.items():
        field, value = (flag[3:], False) if flag.startswith("no_") else (flag, value)
        if field not in _fields(rule):
            raise InputError(f"{_spelled(flag)} does not apply to the rule {type(rule).__name__}.")
        changes[field] = value
    return dataclasses.replace(rule, **changes) if changes else rule


def with_baseline(rule: Any, flags: Flags, alternatives: Any = None) -> Any:
    """Checks --baseline before a run. With --precision, it is also the rule's."""
    if flags["baseline"] is None:
        return rule
    if alternatives is not None:
        if (listed := Alternatives.of(alternatives, may_search=True)).searched:
            raise InputError(
                "It is not known before a search which alternatives will race. Give --baseline to "
                "orchestrator report afterwards."
            )
        position(listed, flags["baseline"])
    wanted = flags["precision"] is not None
    return dataclasses.replace(rule, baseline=flags["baseline"]) if wanted else rule


def _fields(rule: Any) -> dict[str, Any]:
    """A built-in rule's settings. A user's own has none that a flag could change."""
    return vars(rule) if isinstance(rule, Stop) else {}


def settings(flags: Flags) -> Flags:
    """The settings that were given, as the Python functions take them."""
    values = {
        name: load_instance(value) if CHOICES[name].flag is str and names_python(value) else value
        for name, value in given(flags, tuple(CHOICES)).items()
    }
    if "target" in values:
        values["target"] = parse_target(flags["target"], ordered=flags["ordered"])
    elif flags["ordered"]:
        raise InputError("--ordered needs --target, such as --target 3.")
    if flags.get("no_assume_normal"):
        if values.get("assume_normal"):
            raise InputError("Give one of --assume-normal and --no-assume-normal.")
        values["assume_normal"] = False
    if learning := given(flags, ("learn_from", "no_simulate_all")):
        if values.get("prior") != "learned":
            raise InputError(f"{_spelled(next(iter(learning)))} needs --prior learned.")
        names = learning.get("learn_from")
        columns = None if names is None else [name.strip() for name in names.split(",")]
        values["prior"] = rs.Learned(columns, simulate_all="no_simulate_all" not in learning)
    if flags.get("crn_posterior"):
        values["crn"] = flags["crn_posterior"]
    return values


def execution(flags: Flags) -> Flags:
    """The arguments of ``select`` that say where and for how long to run."""
    values = given(flags | {"resources": _resources(flags["resources"])}, f.names(f.EXECUTION))
    return (
        values
        | given(flags, ("accept_model_change", "on_error"))
        | ({"audit": False} if flags["no_audit"] else {})
        | {"progress": not flags["no_progress"]}
    )


def command(flags: Flags) -> Any:
    """The program of --command; None if there is none."""
    options = given(flags, f.names(f.COMMAND))
    if (line := options.pop("command", None)) is None:
        if options:
            hint = " The run's folder is --out." * ("output" in options)
            raise InputError(f"{_spelled(min(options))} needs --command.{hint}")
        return None
    for name, form in (("files", "NAME=TEMPLATE"), ("env", "NAME=VALUE")):
        if bad := [pair for pair in options.get(name, ()) if "=" not in pair]:
            raise InputError(f"--{name} takes {form}, not {bad[0]!r}.")
        options[name] = dict(pair.split("=", 1) for pair in options.get(name, ()))
    return rs.Command(line, **options)


def table(path: str | Path, flags: Flags) -> Any:
    return rs.read_table(path, **given(flags, f.names(f.TABLE)))


def layout(flags: Flags) -> Flags:
    """The options that say how a table of outputs is laid out."""
    options = {name: value for name, value in given(flags, f.names(f.LAYOUT)).items() if value}
    if "where" in options:
        if bad := [pair for pair in options["where"] if "=" not in pair]:
            raise InputError(f"--where takes COLUMN=VALUE, such as Response=Wait, not {bad[0]!r}.")
        options["where"] = dict(pair.split("=", 1) for pair in options["where"])
    return options


def data(flags: Flags, alternatives: str | None) -> DataWithOptions | None:
    """The file of --data. The flags for reading a table serve it too: always if it is the only
    table, and otherwise if it cannot be read without them."""
    options, own = layout(flags), given(flags, f.names(f.DATA_TABLE))
    if flags["data"] is None:
        if options or own:
            raise InputError(f"{_spelled(next(iter(options | own)))} needs --data.")
        return None
    own = {name.removeprefix("data_"): value for name, value in own.items()}
    if "objective" in own:
        options["objective"] = own.pop("objective")
    if alternatives is None or names_python(alternatives):
        own = given(flags, f.names(f.TABLE)) | own
    try:
        frame = rs.read_table(flags["data"], **own)
    except InputError as error:
        try:
            frame = rs.read_table(flags["data"], **given(flags, f.names(f.TABLE)) | own)
        except InputError:
            raise InputError(
                f"{error}\nFor the file of --data, such a flag starts with --data-, as in "
                "--data-sheet."
            ) from None
    return DataWithOptions(frame, options)


def alternatives(spec: str, flags: Flags) -> Alternatives:
    """From a table file, or from FILE.py:NAME, which may be a function that returns them."""
    if not names_python(spec):
        return Alternatives.of(table(spec, flags))
    found = load_object(spec)
    given = Alternatives.of(call_own(found, spec) if callable(found) else found, may_search=True)
    return dataclasses.replace(given, origin=str(Path(spec).absolute()))


def conditions(flags: Flags, read: Callable[[str], Any], stored: Flags | None = None) -> Any:
    """From --conditions, --across and --weights, which replace the ``stored`` arguments."""
    said, arguments = given(flags, f.names(f.CONDITIONS)), dict(stored or {})
    if "conditions" in said:
        arguments["table"] = read(said["conditions"])
    if "across" in said:
        arguments["across"] = said["across"]
    if "weights" in said:
        try:
            arguments["weights"] = [float(part) for part in said["weights"].split(",")]
        except ValueError:
            arguments["weights"] = said["weights"]
    if arguments and "table" not in arguments:
        raise InputError(f"{_spelled(next(iter(said)))} needs --conditions.")
    if arguments and "across" not in arguments:
        raise InputError(
            "--conditions needs --across: each (a choice for each one), worst (the best in its "
            "worst one), average (the best on average) or cases (the best on just these items)."
        )
    return rs.Conditions(**arguments) if arguments else None


def table_of_conditions(spec: str, flags: Flags) -> Alternatives:
    """The flags for reading a table serve its file too, if it cannot be read without them."""
    if "=" in spec and not names_python(spec) and not Path(spec).exists():
        return Alternatives.of(factors.table([spec], None))
    try:
        return alternatives(spec, {})
    except InputError:
        if names_python(spec) or not given(flags, f.names(f.TABLE)):
            raise
        return alternatives(spec, flags)


def _resources(pairs: list[str] | None) -> dict[str, float] | None:
    if not pairs:
        return None
    amounts = {}
    for pair in ",".join(pairs).split(","):
        name, _, amount = pair.rpartition("=")
        try:
            amounts[name.strip()] = float(amount if name else "")
        except ValueError:
            raise InputError(f"--resources takes NAME=N, such as GPU=1, not {pair!r}.") from None
    return amounts
