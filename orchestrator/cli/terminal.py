"""Print the commands' results and errors, and set their exit codes."""

import contextlib
import functools
import json
import math
import os
import sys
import warnings
from collections.abc import Iterator
from pathlib import Path
from typing import TYPE_CHECKING, Any

import typer

from workers import command_lines
from workers.call import c_streams

if TYPE_CHECKING:
    from rich.table import Table

    from orchestrator.differences import Differences
    from orchestrator.findings import Findings
    from orchestrator.result import Result

EXPORTS = ("export", "export_comparison")
_TOP = 5
_MOST_SELECTED = 20


@contextlib.contextmanager
def exits(as_json: bool = False) -> Iterator[None]:
    """Turns the product's errors into a message on stderr and an exit code."""
    from stopping.validation import InputError
    from workers.errors import RunError

    for stream in (sys.stdout, sys.stderr):  # a name that the terminal cannot show is no failure
        with contextlib.suppress(AttributeError):
            stream.reconfigure(errors="backslashreplace")  # type: ignore[union-attr]
    try:
        with warnings.catch_warnings():
            warnings.showwarning = _show_warning
            yield
    except (InputError, RunError) as error:
        say(f"Error: {error}")
        raise typer.Exit(2 if isinstance(error, InputError) else 1) from None
    except KeyboardInterrupt as interrupt:
        if as_json and hasattr(interrupt, "result"):
            print_json(_findings(interrupt.result).summary())
        say(str(interrupt) or "Interrupted.")
        raise typer.Exit(130) from None


@contextlib.contextmanager
def stdout_kept_clean() -> Iterator[None]:
    """Sends to stderr whatever the user's code prints, also from C or a child process."""
    sys.stdout.flush()
    saved = os.dup(1)
    os.dup2(2, 1)
    try:
        with contextlib.redirect_stdout(sys.stderr):
            yield
    finally:
        sys.stdout.flush()
        c_streams.flush()
        os.dup2(saved, 1)
        os.close(saved)


def say(message: str) -> None:
    print(message, file=sys.stderr, flush=True)


def _show_warning(message: Warning | str, *_: Any, **__: Any) -> None:
    _note(str(message))


@functools.cache  # a result's notes also come as warnings, and are worth saying once
def _note(message: str) -> None:
    say(f"Note: {message}")


def print_json(fields: dict[str, Any]) -> None:
    print(json.dumps(_plain(fields), allow_nan=False))


def _plain(value: Any) -> Any:
    from orchestrator.describe import label

    if hasattr(value, "tolist"):
        value = value.tolist()
    if isinstance(value, dict):
        return {str(key): _plain(item) for key, item in value.items()}
    if isinstance(value, list | tuple):
        return [_plain(item) for item in value]
    if isinstance(value, float) and not math.isfinite(value):
        return None
    return value if value is None or isinstance(value, int | float | str) else label(value)


def check_exports(flags: dict[str, Any]) -> None:
    """Refuse before a run, not after it, a table that could not be saved."""
    from stopping.validation import InputError

    for name in EXPORTS:
        path, flag = flags[name], "--" + name.replace("_", "-")
        if path is not None and path.suffix.lower() not in (".csv", ".xlsx", ".parquet"):
            raise InputError(
                f"{flag} takes a name that ends in .csv, .xlsx or .parquet, not {path.name!r}."
            )
        if path is not None and not path.parent.is_dir():
            raise InputError(f"{flag} cannot write {path}: there is no folder {path.parent}.")
    if flags["export_comparison"] and flags["baseline"] is None:
        raise InputError("--export-comparison needs --baseline.")


def export(result: "Result", found: "Differences | None", flags: dict[str, Any]) -> dict[str, Path]:
    """Save what the flags ask for. Returns the files, by what they hold."""
    from orchestrator.tables.files.writing import write_table

    saved = {}
    if flags["export"] is not None:
        saved["table"] = result.export(flags["export"])
    if found is not None and (path := flags["export_comparison"]) is not None:
        write_table(found.frame(_findings(result)), path)
        saved["comparison"] = path
    return saved


def conclude(result: "Result", flags: dict[str, Any], after: str = "") -> None:
    """Print a result, and exit with its code."""
    from orchestrator.cli import comparing

    findings = _findings(result)
    found = comparing.asked_for(findings, flags)
    if flags["json"]:
        more = {} if found is None else {"comparison": found.frame(findings).to_dict("records")}
        print_json(findings.summary() | more)
    else:
        print_result(result)
        if found is not None:
            comparing.show(findings, found)
    for note in (*result.notes, *(found.notes if found else ())):
        _note(note)
    for what, path in export(result, found, flags).items():
        say(f"The {what} is in {path}")
    if after:
        say(after)
    raise typer.Exit(0 if result.reason in ("rule", "single") else 3)


def print_result(result: "Result") -> None:
    print(result)
    findings = _findings(result)
    for sentence in filter(None, (findings.interval, findings.worst_case)):
        print(sentence)
    if findings.selections is not None:  # the pairs that are selected, where there is room
        if pairs := findings.samples.selected[:_MOST_SELECTED]:
            print()
            print_rows(findings.samples, pairs)
    elif result.replications or result.selected:
        print()
        print_rows(
            findings,
            findings.answer.order(max(_TOP, min(len(result.selected), _MOST_SELECTED))).tolist(),
        )
    effort = f"{result.replications:,} replications of {len(result.table):,} alternatives"
    if search := findings.answer.search:
        effort = f"{result.replications:,} replications, {search.replications:,} of them to search "
        effort += f"{search.tried:,} alternatives"
        effort += f", and the rest to race {len(result.table):,}" * search.raced
    if across := findings.alternatives.across:
        effort += f" {'on' if across.finite else 'in'} {across.words}"
    if result.run_dir is not None:
        effort += f" ({result.discarded:,} more discarded) in {result.seconds:,.1f} s"
        effort += f", seed {result.seed}"
    if result.reading is not None:
        print(f"\n{result.reading}")
    print(f"\n{effort}.", flush=True)


def _findings(result: "Result") -> "Findings":
    from orchestrator.result import findings_of

    return findings_of(result)


def print_rows(findings: "Findings", positions: list[int]) -> None:
    from rich.console import Console
    from rich.table import Table
    from rich.text import Text

    from stopping.text import printable

    apart = findings.outputs_apart
    hidden = set(apart)
    entries = findings.answer.table(model_order=True)
    columns = {name: each for name, each in entries.items() if each.output not in hidden}
    table = Table(box=None, pad_edge=False)
    table.add_column("")
    table.add_column("alternative", overflow="fold")
    for name in columns:
        table.add_column(Text(printable(name)), justify="right", no_wrap=True)
    for i in positions:
        cells = [Text(_cell(each.values[i], each.kind.is_level)) for each in columns.values()]
        mark = "*" if i in findings.selected else ""
        table.add_row(mark, Text(findings.alternatives.display(i)), *cells)
    console = Console(highlight=False, width=None if sys.stdout.isatty() else 240)
    console.print(_estimates(findings, positions) if findings.answer.intervals else table)
    if apart:
        others, leading = Table(box=None, pad_edge=False), positions[:_TOP]
        others.add_column("mean of", overflow="fold")
        for i in leading:
            others.add_column(
                Text(findings.alternatives.display(i)), justify="right", overflow="fold"
            )
        for name in apart:
            means = findings.answer.outputs[name].mean
            others.add_row(Text(printable(name)), *(_cell(means[i], True) for i in leading))
        console.print("", others)


def _estimates(findings: "Findings", positions: list[int]) -> "Table":
    """A line for each measure of each alternative, as their columns would not fit side by side."""
    from rich.table import Table
    from rich.text import Text

    from stopping.answer import Column

    answer, table = findings.answer, Table(box=None, pad_edge=False)
    kinds = [Column.MEAN, *answer.intervals[answer.question.objective]]
    for heading in ("alternative", "replications", "measure", "estimate", *kinds[1:]):
        is_text = heading in ("alternative", "measure")
        table.add_column(str(heading), justify="left" if is_text else "right", overflow="fold")
    for i in positions:
        first = [Text(findings.alternatives.display(i)), Text(f"{answer.counts[i]:,}")]
        for name, measure in answer.question.measures.items():
            cells = (_cell(answer.of_measure(name)[kind][i], True) for kind in kinds)
            table.add_row(*first, Text(measure.words()), *cells)
            first = [Text(), Text()]
    return table


def _cell(value: Any, is_level: bool) -> str:
    if isinstance(value, str):
        return value
    if value.dtype.kind == "b":
        return "yes" if value else ""
    if value.dtype.kind in "iu":
        return f"{value:,}"
    return "" if math.isnan(value) else f"{value:.6g}" if is_level else f"{value:.3g}"


def what_next(result: "Result", baseline: str | None = None) -> str:
    """The command that a stored run calls for."""
    assert result.run_dir is not None
    folder = result.run_dir
    if isinstance(folder, Path) and folder.is_relative_to(Path.cwd()):
        folder = folder.relative_to(Path.cwd())
    place = f".{os.sep}" * str(folder).startswith("-") + str(folder)  # or it would read as a flag
    quoted = command_lines.join([place, *([] if baseline is None else ["--baseline", baseline])])
    if result.reason == "max_replications":
        return (
            f"To go on: orchestrator resume {quoted} --max-replications {10 * result.replications}"
        )
    if not _findings(result).answer.is_final:
        return f"To go on: orchestrator resume {quoted}"
    return f"For a report: orchestrator report {quoted}"
