"""`glucast schedule`: nightly retraining."""

import os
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
    from glucast.orchestration.prefect_api import load_flow, prefect_api
    from glucast.orchestration.session import open_session
    from glucast.workspace.layout import Workspace

    workspace = Workspace.find()
    os.chdir(workspace.root)  # Prefect finds a served flow by a relative path
    if once:
        with open_session() as session, prefect_api(workspace) as wait_for_prefect:
            nightly = load_flow(workspace, "nightly")
            session.accept_settings()
            wait_for_prefect()
            nightly()
    else:
        from glucast.orchestration.deployment import serve_nightly

        serve_nightly(workspace, {"cron": cron, "timezone": timezone})
