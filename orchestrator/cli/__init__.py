"""The command line. It imports the rest only when a command runs, so that help is quick."""

from typing import Any

import typer
from typer.core import TyperCommand, TyperGroup

from orchestrator.cli import existing, forecasting, operating, running, watching


class _PlainHelp:
    """Help without Python's names for types, such as <bool> beside a flag that takes no value."""

    def format_help(self: Any, context: Any, formatter: Any) -> None:
        for parameter in self.get_params(context):
            if parameter.param_type_name == "argument" or parameter.is_flag:
                parameter.display_type_rich = lambda ctx: None
        super().format_help(context, formatter)  # type: ignore[misc]


class _Command(_PlainHelp, TyperCommand):
    pass


class _Group(_PlainHelp, TyperGroup):
    pass


app = typer.Typer(
    cls=_Group,
    name="orchestrator",
    help="Pick the best simulated alternative, with a stated guarantee.",
    epilog=(
        "Exit codes: 0 the rule was met, 1 the model or the cluster failed, 2 bad input, "
        "3 stopped without meeting the rule, 130 interrupted."
    ),
    add_completion=False,
    no_args_is_help=True,
    pretty_exceptions_enable=False,
    context_settings={"help_option_names": ["-h", "--help"]},
)
for command in (running.run, running.resume, operating.stop, running.rerun):
    app.command(cls=_Command, rich_help_panel="Simulate")(command)
for viewer in (
    operating.status,
    watching.watch,
    forecasting.forecast,
    existing.report,
    existing.analyze,
):
    app.command(cls=_Command, rich_help_panel="Look at results")(viewer)


def _version(wanted: bool) -> None:
    if wanted:
        from importlib.metadata import version

        typer.echo(version("rs-orchestrator"))
        raise typer.Exit


@app.callback()
def _options(
    version: bool = typer.Option(
        False, "--version", callback=_version, is_eager=True, help="Show the version."
    ),
) -> None:
    """Options that come before a command."""


def main() -> None:
    app(prog_name="orchestrator")
