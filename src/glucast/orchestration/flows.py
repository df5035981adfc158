"""Running a workspace's own flows: now, or on a schedule as a Prefect deployment."""

import hashlib
import os
import re
import sys
from collections.abc import Mapping
from importlib import import_module
from typing import Any

from glucast.errors import GlucastError
from glucast.orchestration.display import terminal
from glucast.orchestration.prefect_api import prefect_api
from glucast.orchestration.session import open_session
from glucast.settings.base import parse, refusal
from glucast.settings.nightly import NightlySettings
from glucast.workspace.layout import Workspace


def run_flow(name: str, changes: Mapping[str, Any] | None = None) -> Workspace:
    """Run `flows/<name>.py`. Prefect's server, its client and the models all load at once."""
    with open_session(changes) as session, prefect_api(session.workspace) as wait_for_prefect:
        with terminal().status("Checking the settings and starting Prefect"):
            flow = _load(session.workspace, name)
            session.accept_settings()
            wait_for_prefect()
        flow()
    return session.workspace


def serve_nightly(overrides: Mapping[str, str | None]) -> None:
    """Returns on Ctrl-C. Each run reads `params.yaml` afresh, in a process of its own."""
    workspace = Workspace.find()
    os.chdir(workspace.root)  # Prefect finds a served flow by a relative path
    given = {key: value for key, value in overrides.items() if value is not None}
    when = parse(NightlySettings, workspace.settings().nightly.model_dump() | given, "nightly")
    with prefect_api(workspace, with_scheduler=True) as wait_for_prefect:
        schedule = _schedule(when)
        with open_session() as session:
            session.accept_settings()  # a mistake shows now, and not at three in the morning
        nightly = _load(workspace, "nightly")
        nightly.on_failure(_say_why)
        nightly.on_crashed(_say_why)
        wait_for_prefect()
        print(f"Retraining at '{when.cron}' ({when.timezone}) until you press Ctrl-C.")
        print(f"Runs and logs: {_web_page()}", flush=True)
        nightly.serve(_name(workspace), schedule=schedule, limit=1, print_starting_message=False)


def _load(workspace: Workspace, name: str) -> Any:
    if not (workspace.root / "flows" / f"{name}.py").is_file():
        raise GlucastError(f"{workspace.root}: flows/{name}.py is missing. Restore it with git.")
    # Last, so that no file in the workspace hides a library. A served run inherits this path.
    sys.path.append(str(workspace.root))
    return getattr(import_module(f"flows.{name}"), name)


def _say_why(flow: Any, flow_run: Any, state: Any) -> None:
    """A served run has no command around it to show its error."""
    print(f"The run failed, and the next one will try again. {state.message}", file=sys.stderr)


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
