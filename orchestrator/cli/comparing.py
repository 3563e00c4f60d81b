"""Print the differences from a baseline in the terminal."""

import sys
from typing import Any

from rich.console import Console
from rich.table import Table
from rich.text import Text

from orchestrator.differences import Differences, differences
from orchestrator.findings import Findings
from orchestrator.report import comparison


def asked_for(findings: Findings, flags: dict[str, Any]) -> Differences | None:
    """The differences from --baseline, or else from the rule's baseline."""
    given = flags["baseline"]
    if given is None and findings.answer.baseline is None:
        return None
    return differences(findings, given, flags.get("alpha") or 0.05)


def show(findings: Findings, found: Differences) -> None:
    shown = comparison.of(findings, found)
    table = Table(box=None, pad_edge=False)
    for heading in ("alternative", "output"):
        table.add_column(heading, overflow="fold")
    for heading in ("baseline", "difference", "low", "high", ""):
        table.add_column(heading, justify="right", no_wrap=True)
    for name, rows in shown.groups:
        for j, row in enumerate(rows):
            numbers = row.of_baseline, row.difference, row.low, row.high
            table.add_row(Text("" if j else name), Text(row.output), *numbers, "*" * row.clear)
    print(f"\nDifferences from {shown.baseline} (* the interval leaves out zero):\n")
    Console(highlight=False, width=None if sys.stdout.isatty() else 240).print(table)
    more = f" {shown.left_out} --export-comparison saves them all." if shown.left_out else ""
    print(f"\n{found.meaning}{more}", flush=True)
