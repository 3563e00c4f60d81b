"""The commands ``status`` and ``stop``, for a run that may be under way."""

import time
from typing import TYPE_CHECKING, Any

import typer

import orchestrator as rs
from orchestrator.cli import flags as f
from orchestrator.cli import terminal

if TYPE_CHECKING:
    from orchestrator.inputs.alternatives import Alternatives
    from orchestrator.run.progress import Progress

_STOP_SECONDS = 60.0  # that stop waits for the run to end
_STALE_SECONDS = 10.0
_SHOWN = (
    "value replications undecided seconds workers idle oldest retries remaining remaining_seconds"
)


@f.taking(f.JSON)
def status(folder: f.RunDir, **flags: Any) -> None:
    """Show how far a run is, also while it runs."""
    json = flags["json"]
    with terminal.exits():
        from orchestrator.api.stored import open_manifest
        from orchestrator.result import findings_of
        from orchestrator.run.progress import Progress

        manifest = open_manifest(folder)
        fields: dict[str, Any]
        if manifest.folder.is_running():
            progress, age = Progress.of(manifest.folder), manifest.folder.status_age()
            leader, table = progress.leader, manifest.alternatives()
            leader = None if leader is None else leader // table.across.width
            found = progress.design and table.of_designs(progress.design)[0]
            fields = {
                "state": "running",
                "best": found if leader is None else table[leader],
                "best_index": leader,
                "guaranteed": False,
                **{name: getattr(progress, name) for name in _SHOWN.split()},
                "busy": progress.workers - progress.idle,
                "age": age,
            }
            if not json:
                print("\n".join(filter(None, _account(progress, table, age))))
        else:
            result = rs.load(folder)
            finished = findings_of(result).answer.is_final
            fields = {
                "state": "finished" if finished else "stopped",
                **findings_of(result).summary(),
            }
            if not json:
                terminal.print_result(result)
                print("The run is finished." if finished else "It is not running.")
                print(terminal.what_next(result))
        if json:
            terminal.print_json(fields)


def _account(progress: "Progress", table: "Alternatives", age: float | None) -> list[str]:
    from orchestrator.run.progress import duration

    workers, idle, oldest = progress.workers, progress.idle, progress.oldest
    lines = [
        f"Running with {workers} workers, after {progress.seconds:,.0f} s.",
        progress.line(table),
        f"Workers: {workers - idle} busy, {idle} idle. Retries: {progress.retries:,}.",
    ]
    if oldest is not None and table.searched:
        lines.append(f"The oldest task has run for {oldest['seconds']:,.1f} s.")
    elif oldest is not None:
        more = oldest["replications"] - 1
        lines.append(
            f"Oldest running: replication {oldest['replication']} of alternative "
            f"{oldest['alternative'] // table.across.width} "
            f"({table.sample_label(oldest['alternative'])})"
            + (f" with {more:,} more in its task" if more else "")
            + f", for {oldest['seconds']:,.1f} s."
        )
    if progress.leader is not None:
        rest = progress.remaining
        rough = (
            "no estimate yet" if rest is None else f"roughly {round(rest, 2 - len(str(rest))):,}"
        )
        lines.append(f"Replications to go: {rough}.")
    if age is not None:
        lines.append(f"This information is {duration(age)} old.")
    if age is not None and age > _STALE_SECONDS:
        lines.append("The run may be starting or suspended, or in a long replication of workers=0.")
    return [*lines, progress.advice, progress.notice]


def stop(folder: f.RunDir) -> None:
    """End a run cleanly. Its outputs are kept, and it can be resumed."""
    with terminal.exits():
        from orchestrator.store import places

        run = places.to_read(folder)
        if not run.is_running():
            print("It is not running.")
            return
        run.ask_to_stop()
        terminal.say("Asked the run to stop; waiting for it.")
        deadline = time.monotonic() + _STOP_SECONDS
        while run.is_running():
            if time.monotonic() > deadline:
                terminal.say(
                    "It has not ended yet; with workers=0 it first finishes its replication. The "
                    "request stands."
                )
                raise typer.Exit(3)
            time.sleep(0.2)
        result = rs.load(folder)
        terminal.print_result(result)
        print(terminal.what_next(result))
