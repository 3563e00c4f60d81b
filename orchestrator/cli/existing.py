"""The commands ``report`` and ``analyze``, which work on existing outputs."""

from pathlib import Path
from typing import Annotated, Any

import typer

import orchestrator as rs
from orchestrator.cli import flags as f
from orchestrator.cli import terminal

_NEXT_SHOWN = 10


@f.taking(f.EXPORT)
def report(
    folder: f.RunDir,
    out: Annotated[
        Path | None,
        typer.Option(
            "--out", metavar="FILE", help="Default: report.html in DIR; for a bucket, here."
        ),
    ] = None,
    title: Annotated[
        str | None, typer.Option("--title", metavar="TEXT", help="Heads the page.")
    ] = None,
    label: Annotated[
        list[str] | None,
        typer.Option(
            "--label",
            metavar="NAME=TEXT",
            help="What to call a column or output, as in 'wait=wait (minutes)'. Repeat for more.",
        ),
    ] = None,
    **flags: Any,
) -> None:
    """Write a run's report, as one self-contained HTML file."""
    with terminal.exits():
        from orchestrator.cli import comparing
        from orchestrator.result import findings_of

        terminal.check_exports(flags)
        labels, result = _labels(label or []), rs.load(folder)
        is_local = isinstance(result.run_dir, Path)
        page = out or Path(folder if is_local else "", "report.html")
        print(result.report(page, baseline=flags["baseline"], title=title, labels=labels))
        findings = findings_of(result)
        found = comparing.asked_for(findings, flags) if flags["export_comparison"] else None
        for path in terminal.export(result, found, flags).values():
            print(path)


def _labels(given: list[str]) -> dict[str, str]:
    labels = {}
    for each in given:
        name, equals, text = each.partition("=")
        if not equals:
            raise rs.InputError(
                f"--label takes NAME=TEXT, as in 'wait=wait (minutes)', not {each!r}."
            )
        labels[name.strip()] = text
    return labels


@f.taking(
    *(f.DIRECTION, f.RULE, f.PROCEDURE, f.OBJECTIVE, f.CONDITION_COLUMNS, f.ANALYZE_SETTINGS),
    *(f.CHECK, f.LAYOUT, f.TABLE, f.EXPORT, f.JSON),
)
def analyze(
    file: Annotated[
        Path, typer.Argument(metavar="OUTPUTS_FILE", help="A table: long, wide, or a summary.")
    ],
    **flags: Any,
) -> None:
    """Say which is best from outputs that you have, and what to simulate next."""
    with terminal.exits():
        from orchestrator.api.spelling import as_flags
        from orchestrator.cli import asking, translation
        from orchestrator.tables.layouts.asking import Unclear
        from workers.command_lines import quote

        terminal.check_exports(flags)
        try:
            with terminal.stdout_kept_clean():
                result = rs.analyze(
                    **asking.question(flags),
                    stop=translation.with_baseline(translation.stop(flags), flags),
                    data=translation.table(file, flags),
                    conditions=translation.conditions(flags, lambda names: names.split(",")),
                    **translation.layout(flags),
                    **translation.settings(flags),
                )
        except Unclear as error:
            command = f"orchestrator analyze {quote(str(file))}"
            raise error.spelled(lambda more: f"{command} {as_flags({**flags, **more})}") from None
        terminal.conclude(result, flags, _to_simulate(result))


def _to_simulate(result: "rs.Result") -> str:
    from orchestrator.result import findings_of

    findings = findings_of(result).samples
    from stopping.answer import Column

    following = findings.answer.columns[Column.NEXT]
    order = [i for i in (-following).argsort(kind="stable").tolist() if following[i]]
    if not order:
        return ""
    # Exact labels, as these values are to be given to the model.
    lines = [f"  {following[i]:>6,}  {findings.alternatives.label(i)}" for i in order[:_NEXT_SHOWN]]
    if len(order) > _NEXT_SHOWN:
        lines.append(
            f"  and {len(order) - _NEXT_SHOWN:,} more alternatives; --export saves them all"
        )
    return "\n".join([f"Simulate these {following.sum():,} replications next:", *lines])
