"""The command line. It imports the rest only when a command runs, so that help is quick."""

import typer

from orchestrator.cli import existing, operating, running

app = typer.Typer(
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
    app.command(rich_help_panel="Simulate")(command)
for viewer in (operating.status, existing.report, existing.analyze):
    app.command(rich_help_panel="Look at results")(viewer)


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
