"""Serving the nightly flow as a Prefect deployment."""

import hashlib
import os
import re
from collections.abc import Mapping
from typing import Any

from glucast.orchestration.prefect_api import load_flow, prefect_api
from glucast.settings.base import parse, refusal
from glucast.settings.nightly import NightlySettings
from glucast.training.checks import check_models
from glucast.workspace.layout import Workspace


def serve_nightly(workspace: Workspace, overrides: Mapping[str, str | None]) -> None:
    """Returns on Ctrl-C. Each run reads `params.yaml` afresh, in a process of its own."""
    settings = workspace.settings()
    given = {key: value for key, value in overrides.items() if value is not None}
    when = parse(NightlySettings, settings.nightly.model_dump() | given, "nightly")
    with prefect_api(workspace, with_scheduler=True) as wait_for_prefect:
        check_models(settings)  # now, and not at three in the morning
        nightly = load_flow(workspace, "nightly")
        schedule = _schedule(when)
        wait_for_prefect()
        print(f"Retraining at '{when.cron}' ({when.timezone}) until you press Ctrl-C.")
        print(f"Runs and logs: {_web_page()}", flush=True)
        nightly.serve(_name(workspace), schedule=schedule, limit=1, print_starting_message=False)


def _schedule(when: NightlySettings) -> Any:
    from prefect.schedules import Cron

    try:
        return Cron(when.cron, timezone=when.timezone)
    except ValueError:
        cause = f"{when.cron!r} is not a cron expression, such as '0 3 * * *'."
        raise refusal("nightly.cron", cause) from None


def _web_page() -> str | None:
    from prefect.settings import get_current_settings

    return get_current_settings().ui_url


def _name(workspace: Workspace) -> str:
    """The folder's name, made unique among workspaces that share a server."""
    readable = re.sub(r"[^\w-]+", "-", workspace.root.name)
    return f"{readable}-{hashlib.sha256(os.fsencode(workspace.root)).hexdigest()[:6]}"
