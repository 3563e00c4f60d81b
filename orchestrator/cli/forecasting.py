"""The command ``forecast``, which estimates the replications that a stored run still needs."""

import math
from typing import Annotated, Any

import typer

import orchestrator as rs
from orchestrator.cli import flags as f
from orchestrator.cli import terminal

_DELTA = typer.Option(
    "--delta",
    metavar="D",
    help="A delta to forecast, as for run. Repeat for more. By default the run's own and others.",
)


@f.taking(f.JSON)
def forecast(
    folder: f.RunDir, delta: Annotated[list[str] | None, _DELTA] = None, **flags: Any
) -> None:
    """Say how many replications and how much CPU time are still to come, for several deltas."""
    with terminal.exits():
        from orchestrator.cli import asking

        deltas = [asking.amounts("--delta", text) for text in delta] if delta else None
        result = rs.load(folder)
        rows = result.forecast(deltas).to_dict("records")
        if flags["json"]:
            terminal.print_json({"replications": result.replications, "forecast": rows})
            return
        print(f"Still to run, beyond the {result.replications:,} replications so far:\n")
        lines = [("delta", "replications", "80% range", "CPU time"), *map(_cells, rows)]
        widths = [max(map(len, column)) for column in zip(*lines, strict=True)]
        for line in lines:
            print("   ".join(map(str.rjust, line, widths)))


def _cells(row: dict[str, Any]) -> tuple[str, ...]:
    from orchestrator.run.progress import duration
    from stopping.text import printable

    if isinstance(delta := row["delta"], dict):
        name = printable(",".join(f"{name}={amount:g}" for name, amount in delta.items()))
    else:
        name = "its own rule" if math.isnan(delta) else f"{delta:g}"
    exact = row["low"] == row["high"]
    low, middle, high = (_count(row[key], exact) for key in ("low", "replications", "high"))
    seconds = row["cpu_seconds"]
    time = "" if not 0 < seconds < math.inf else duration(seconds) if seconds > 1 else "under 1 s"
    return name, middle, "" if exact else f"{low} to {high}", time


def _count(count: float, exact: bool) -> str:
    """To two digits, unless it is exact."""
    return "no end" if math.isinf(count) else f"{count if exact else float(f'{count:.2g}'):,.0f}"
