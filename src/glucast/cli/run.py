"""`glucast run`: bring the pipeline up to date."""

from typing import Annotated, Any

import typer


def run(
    models: Annotated[
        str | None, typer.Option(metavar="A,B", help="The models to train and score.")
    ] = None,
    assignments: Annotated[
        list[str] | None,
        typer.Option("--set", metavar="KEY=VALUE", help="Change a setting. May be repeated."),
    ] = None,
) -> None:
    """Train and score, running only the stages that are out of date.

    Both options are written to params.yaml, so they hold for later runs too.

    Example: glucast run --models persistence,ridge --set split.test=0.25
    """
    from glucast.orchestration.prefect_api import load_flow, prefect_api
    from glucast.orchestration.session import open_session
    from glucast.settings.edit import parse_assignment

    changes: dict[str, Any] = dict(map(parse_assignment, assignments or ()))
    if models is not None:
        changes["pipeline.models"] = [name.strip() for name in models.split(",") if name.strip()]

    with open_session(changes) as session, prefect_api(session.workspace) as wait_for_prefect:
        from glucast.orchestration.summary import next_step

        retrain = load_flow(session.workspace, "retrain")
        session.accept_settings()
        wait_for_prefect()
        retrain()
        print(next_step(session.workspace))
