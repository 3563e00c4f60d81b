"""Declare the command line's flags, in groups that the commands share."""

import inspect
from collections.abc import Callable
from pathlib import Path
from typing import Annotated, Any

import typer

from orchestrator.study.choices import CHOICES

Group = list[inspect.Parameter]
Command = Callable[..., None]

_START = "All that most runs need"
_FIRST = ("minimize", "maximize", "delta", "alpha", "objective", "seed", "workers", "out")
_GOAL = "Other rules, in place of --delta"
_QUESTION = "Limits on outputs, and trade-offs"
_CONDITIONS = "Conditions that you do not control"
_STATISTICS = "Statistics"
_WORKERS = "Workers"
_LIMITS = "Ending early"
_TABLE = "Reading a table, where it is ambiguous"
_OUTPUT = "Output"

RunDir = Annotated[
    str, typer.Argument(metavar="DIR", help="A stored run's folder, or s3://BUCKET/NAME.")
]


def taking(*groups: Group) -> Callable[[Command], Command]:
    """Gives a command these flags, which reach it as ``**flags``: None or False if left out."""

    def declare(command: Command) -> Command:
        own = list(inspect.signature(command).parameters.values())[:-1]
        flags = [flag for group in groups for flag in group]
        parameters = own + sorted(flags, key=lambda flag: flag.name not in _FIRST)
        command.__signature__ = inspect.Signature(parameters)  # type: ignore[attr-defined]
        command.__annotations__ = {p.name: p.annotation for p in parameters}
        return command

    return declare


def _group(panel: str, *flags: tuple[str, Any, str | None, str]) -> Group:
    """From rows of a name, a type, the word for its value, and its help."""
    group = []
    for name, kind, metavar, text in flags:
        option = typer.Option(
            f"--{name.replace('_', '-')}",
            help=text,
            metavar=metavar,
            rich_help_panel=_START if name in _FIRST else panel,
            show_default=False,
        )
        group.append(
            inspect.Parameter(
                name,
                inspect.Parameter.KEYWORD_ONLY,
                default=False if kind is bool else None,
                annotation=Annotated[kind if kind is bool else kind | None, option],
            )
        )
    return group


def _settings(*, resuming: bool = False, analysing: bool = False) -> Group:
    rows = [
        (name, choice.flag, choice.metavar, choice.help)
        for name, choice in CHOICES.items()
        if not (resuming and choice.fixed) and not (analysing and choice.sampling)
    ]
    rows.insert(1, ("ordered", bool, None, "Promise the target's order too."))
    rows.append(("learn_from", str, "COLUMNS", "Learn the prior from these columns only: a,b,c."))
    if not analysing:
        text = "With a learned prior, skip alternatives that the pattern rules out."
        rows.append(("no_simulate_all", bool, None, text))
    text = "Common random numbers with another posterior: plug-in or marginal."
    rows.append(("crn_posterior", str, "NAME", text))
    if resuming:
        rows.append(("no_assume_normal", bool, None, "Turn the safeguard on again."))
    return _group(_STATISTICS, *rows)


DIRECTION = _group(
    _GOAL,
    ("minimize", bool, None, "Smaller is better."),
    ("maximize", bool, None, "Larger is better."),
)
RULE = _group(
    _GOAL,
    ("delta", str, "D", "Stop when the choice is probably within D of the best."),
    ("relative", bool, None, "With --delta or --precision: it is a share, so 0.02 is 2%."),
    ("alpha", float, "A", "The risk that it is not. Default 0.05."),
    ("pcs", bool, None, "Stop when it is probably the very best. Ties never end."),
    ("eoc", float, "B", "Stop when it is expected to miss the best by at most B."),
    (
        "precision",
        str,
        "H",
        "Stop when every mean, or difference from --baseline, is known to H. For several "
        "measures, write wait=0.5,busy=0.01. It needs no direction.",
    ),
    ("budget", float, "N", "Stop after N replications."),
    ("by_cost", bool, None, "With --budget and --costs: N is a total cost."),
    ("knowledge_gradient", float, "COST", "Stop when no single replication is worth COST."),
    ("value_of_information", float, "COST", "Sample what is worth COST a replication, then stop."),
    ("loss", str, "NAME", "With that rule: opportunity-cost (default) or zero-one."),
    ("two_stage", bool, None, "With that rule: one more stage only."),
    ("rule", str, "FILE.py:NAME", "A rule written in Python."),
)
PROCEDURE = _group(
    _GOAL,
    (
        "procedure",
        str,
        "NAME",
        "With --delta, a frequentist procedure: envelope, kn, kn++, nsgs, rinott, bechhofer, "
        "bootstrap, hoeffding, successive-elimination or median-elimination.",
    ),
    (
        "bounds",
        tuple[float, float],
        "LOW HIGH",
        "The outputs' range: for envelope, and the last three.",
    ),
    ("bounds_of", list[str], "NAME=LOW:HIGH", "For envelope: the range of each output, by name."),
)
OBJECTIVE = _group(
    _QUESTION,
    (
        "objective",
        str,
        "NAME",
        "The output to select on; or a measure: 'median(x)', 'quantile(x, 0.9)', "
        "'tail_mean(x, 0.95)', 'sd(x)' or 'ratio(a, b)'.",
    ),
    ("at_most", list[str], "NAME=LIMIT", "A limit on an output's mean, a measure or a column."),
    ("at_least", list[str], "NAME=LIMIT", "The same from below. Both may be repeated."),
    (
        "tolerance",
        list[str],
        "NAME=T",
        "One that meets its limit with less than T to spare may be passed over.",
    ),
    (
        "trade_off",
        list[str],
        "NAME=WAY,...",
        "Find the set that spans a trade-off: cost=minimize,served=maximize. Then --delta is "
        "like cost=1,served=5.",
    ),
)
_ACROSS = (
    ("across", str, "WAY", "each, worst, average or cases: how the choice must hold."),
    ("weights", str, "COLUMN", "With --across average: a column of weights, or 5,3,2."),
)
CONDITIONS = _group(
    _CONDITIONS,
    ("conditions", str, "FILE", "A table file, FILE.py:NAME, or one factor such as demand=3,4,5."),
    *_ACROSS,
)
CONDITION_COLUMNS = _group(
    _CONDITIONS, ("conditions", str, "COLUMNS", "Those that name the condition: a,b."), *_ACROSS
)
CONDITION = _group(
    _CONDITIONS, ("condition", int, "N", "Under each or worst: its position, from 0.")
)
UNCONSTRAINED = _group(_QUESTION, ("no_constraints", bool, None, "Drop the stored limits."))
ABSOLUTE = _group(
    _GOAL, ("no_relative", bool, None, "Take the rule's value in the output's units.")
)

RUN_SETTINGS = _settings() + _group(
    _STATISTICS,
    ("batch_means", int, "M", "Average M calls of the model into one replication."),
    ("data", Path, "FILE", "Start from outputs that you already have."),
)
RESUME_SETTINGS = _settings(resuming=True)
ANALYZE_SETTINGS = _settings(analysing=True)
CHECK = _group(
    _STATISTICS,
    ("check", str, "NAME", "exact (default), bonferroni, slepian or monte-carlo."),
    ("confidence", float, "LEVEL", "Stop on a Monte Carlo confidence bound of this level."),
    ("no_precheck", bool, None, "Compute the exact value after every round."),
)

FACTORS = _group(
    "Alternatives from factors, in place of a table",
    (
        "factor",
        list[str],
        "NAME=LEVELS",
        "Such as s=10,20,50 or s=1..5 or s=10..50:10 or 'r=Real(0.1,9)' or 'b=Split(30,parts=4)'. "
        "Repeat it.",
    ),
    ("search", bool, None, "Search the combinations if they are many, and do not list them."),
    ("filter", str, "CONDITION", "Keep only such combinations: 's < S', or FILE.py:NAME."),
)
COMMAND = _group(
    _WORKERS,
    (
        "command",
        str,
        "TEXT",
        "A program in place of MODEL.py: 'sim --servers {servers} --seed {seed}'.",
    ),
    ("files", list[str], "NAME=TEMPLATE", "An input file of the program; may be repeated."),
    ("output", str, "NAME", "The table that the program writes, a row for each replication."),
    ("per_call", int, "N", "The replications that one start of the program makes: {count}."),
    ("env", list[str], "NAME=VALUE", "An environment variable for the program; may be repeated."),
)
MODEL = _group(_WORKERS, ("model", str, "MODEL.py[:FUNCTION]", "The model, if it has moved."))
ON_ERROR = _group(
    _WORKERS,
    ("on_error", str, "WAY", "stop (default), exclude the alternative, or skip the replication."),
)
ATTEMPT = _group(_WORKERS, ("attempt", int, "N", "Under --on-error skip: which attempt, from 0."))
ALTERNATIVES = _group(
    _GOAL, ("alternatives", str, "FILE", "Go on with these rows; known ones keep their outputs.")
)
EXECUTION = _group(
    _WORKERS,
    ("workers", int, "N", "By default as many as fit. 0 runs in this process."),
    ("address", str, "ADDRESS", "The Ray cluster to join: auto or HOST:PORT; local starts one."),
    ("resources", list[str], "NAME=N", "What a replication needs, such as CPU=2,GPU=1."),
    ("concurrency", int, "N", "Calls of an async model under way at once, on each worker."),
    ("grid", str, "WHERE", "Where exact checks run: auto (default), local or workers."),
) + _group(
    _LIMITS,
    ("timeout", float, "SECONDS", "End a replication that takes longer, and try it again."),
    ("max_replications", int, "N", "Stop here, without a guarantee."),
    ("max_seconds", float, "SECONDS", "Stop after simulating this long, likewise."),
)

TABLE = _group(
    _TABLE,
    ("encoding", str, "NAME", "Such as cp1252."),
    ("separator", str, "TEXT", "Such as ';'."),
    ("decimal", str, "MARK", "'.' or ','."),
    ("header", str, "LINE", "The line that has the names, from 1; or none."),
    ("sheet", str, "NAME", "A workbook's sheet."),
    ("columns", str, "A,B,C", "Names for a file that has none."),
)
LAYOUT = _group(
    _TABLE,
    ("layout", str, "NAME", "long, wide, rows or summary."),
    ("by", list[str], "COLUMN", "A column that names the alternative; may be repeated."),
    ("replication", list[str], "COLUMN", "A column that names the replication; may be repeated."),
    ("step", str, "NAME", "Where a run has a row for each step or entity: last, or mean."),
    ("where", list[str], "COLUMN=VALUE", "Read only such rows; may be repeated."),
)
DATA_TABLE = _group(
    _TABLE,
    ("data_objective", str, "NAME", "The output in --data, if the model calls it otherwise."),
    *(
        (f"data_{flag.name}", str, "TEXT", f"--{flag.name}, for the file of --data alone.")
        for flag in TABLE
    ),
)

OUT = _group(
    _OUTPUT,
    (
        "out",
        str,
        "DIR",
        "Store the run here, or in s3://BUCKET/NAME. By default a new folder in runs/.",
    ),
)
REPAIR = _group(_OUTPUT, ("repair", bool, None, "Set damage aside, and run what was lost again."))
EXPORT = _group(
    _OUTPUT,
    ("export", Path, "FILE", "Save the table as .csv, .xlsx or .parquet."),
    (
        "baseline",
        str,
        "NAME",
        "Show all differences from this one: a name, a=1,b=2, or a position.",
    ),
    ("export_comparison", Path, "FILE", "Save those differences likewise."),
)
JSON = _group(_OUTPUT, ("json", bool, None, "Print JSON, and nothing else, on stdout."))
RUNNING = _group(
    _OUTPUT,
    ("accept_model_change", bool, None, "Resume although the model has changed."),
    ("no_audit", bool, None, "Do not run any replication again to test the model."),
    ("no_progress", bool, None, "Show no progress."),
)


def names(group: Group) -> tuple[str, ...]:
    return tuple(flag.name for flag in group)
