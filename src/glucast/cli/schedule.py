"""`glucast schedule`: nightly retraining."""

from typing import Annotated

import typer


def schedule(
    once: Annotated[
        bool, typer.Option("--once", help="Run now and exit, as for cron or CI.")
    ] = False,
    cron: Annotated[
        str | None, typer.Option(help="When to run, in place of the setting nightly.cron.")
    ] = None,
    timezone: Annotated[
        str | None, typer.Option(help="The zone of --cron, in place of nightly.timezone.")
    ] = None,
) -> None:
    """Every night: fetch new data, retrain what is stale, commit, apply the gate, and push.

    Example: glucast schedule --cron "30 2 * * *" --timezone Europe/Berlin
    """
    from glucast.orchestration.flows import run_flow, serve_nightly

    if once:
        run_flow("nightly")
    else:
        serve_nightly({"cron": cron, "timezone": timezone})
