"""The `glucast` command. Subcommands import their heavy libraries only when they run."""

import sys
from importlib import import_module
from importlib.util import find_spec

import typer

from glucast.errors import GlucastError

# Each name is a module beside this one, with a function of the same name.
COMMANDS = {
    "Train": ("init", "add", "inspect", "run"),
    "Use": ("forecast", "schedule", "versions", "promote", "rollback"),
    "Check": ("compare", "audit", "lineage", "verify"),
    "Explore": ("study", "search"),
    None: ("stage",),  # for dvc.yaml, and left out of the help
}

app = typer.Typer(
    help="Train and judge blood glucose forecasters that never see the future.",
    epilog="A research tool, and no basis for dosing.",
    no_args_is_help=True,
    add_completion=False,
    pretty_exceptions_enable=False,
)
app.callback()(lambda: None)
for panel, names in COMMANDS.items():
    for name in names:
        if find_spec(f"glucast.cli.{name}"):
            command = getattr(import_module(f"glucast.cli.{name}"), name)
            app.command(rich_help_panel=panel, hidden=panel is None)(command)


def main() -> None:
    try:
        app()
    except GlucastError as error:
        print(error, file=sys.stderr)
        sys.exit(error.exit_status)
    except OSError as error:
        place = f"{error.filename}: " if error.filename else ""
        print(f"{place}{error.strerror or error}", file=sys.stderr)
        sys.exit(GlucastError.exit_status)
