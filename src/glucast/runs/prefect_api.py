"""Give a command a Prefect API: the user's own, or else our own on loopback.

Prefect reads its settings on import, so `prefect_api` is entered before anything imports it.
"""

import os
import re
import socket
import subprocess
import sys
from collections.abc import Callable, Iterator
from contextlib import ExitStack, contextmanager
from functools import partial
from pathlib import Path

import httpx

from glucast.errors import GlucastError
from glucast.runs.prefect_server import own_database
from glucast.workspace.layout import Workspace

_LOOPBACK = "127.0.0.1"
_PREFECT_PORT = 4200
_START_S = 600  # only a bound: a server that dies is noticed at once

QUIET = {
    # Logs go to the API. The terminal gets glucast's own account of the run.
    "PREFECT_LOGGING_HANDLERS_CONSOLE_LEVEL": "CRITICAL",
    "PREFECT_CLOUD_ENABLE_ORCHESTRATION_TELEMETRY": "false",
}
# Storing each task's state at once doubles a server's work. A scheduler's server still does so,
# or a name could be stored just after `forget` had erased the others.
_IN_BATCHES = {
    "PREFECT_SERVER_SERVICES_TASK_RUN_RECORDER_BATCH_SIZE": "200",
    "PREFECT_SERVER_SERVICES_TASK_RUN_RECORDER_FLUSH_INTERVAL": "1",
}


@contextmanager
def prefect_api(workspace: Workspace, with_scheduler: bool = False) -> Iterator[Callable[[], None]]:
    """Start what is needed, and yield a function that waits until the API answers."""
    os.environ.update(QUIET | dict(os.environ))
    with ExitStack() as stack:
        wait: Callable[[], None] = _check_given_server
        if not users_api_url():
            home = history_folder(workspace)
            home.mkdir(parents=True, exist_ok=True)
            os.environ.update(PREFECT_PROFILES_PATH=str(_profiles()), PREFECT_HOME=str(home))
            log = workspace.log("scheduler" if with_scheduler else "prefect")
            url = stack.enter_context(loopback_server(home, log, with_scheduler))
            _use_server(url)
            wait = partial(wait_for_server, url, log)
        try:
            yield wait
        except httpx.HTTPError as error:
            raise GlucastError(
                f"Prefect's server failed during the run ({type(error).__name__}). Run again: "
                "finished stages are kept."
            ) from error
        finally:
            _send_last_events()


def users_api_url() -> str | None:
    """Find the API that the user has set, wherever Prefect reads its settings.

    Prefect takes two seconds to load, so it is asked only if one of its files may name an API.
    It is asked in another process, since this one must set its variables before the import.
    """
    if url := os.environ.get("PREFECT_API_URL"):
        return url
    files = (Path(".env"), Path("prefect.toml"), Path("pyproject.toml"), _profiles())
    texts = (path.name.encode() + path.read_bytes() for path in files if path.is_file())
    if not any(re.search(rb"(?is)prefect.*api.*url", text) for text in texts):
        return None
    code = "import prefect.settings as s; print(s.get_current_settings().api.url or '')"
    asked = subprocess.run([sys.executable, "-P", "-c", code], capture_output=True, text=True)
    if asked.returncode:
        cause = asked.stderr.strip().rpartition("\n")[2]
        raise GlucastError(f"Prefect cannot read its settings: {cause}")
    return asked.stdout.strip() or None


def history_folder(workspace: Workspace) -> Path:
    """Give the folder in which our own server keeps its database."""
    return Path(os.environ.get("PREFECT_HOME") or workspace.state / "prefect").expanduser()


def _profiles() -> Path:
    home = Path(os.environ.get("PREFECT_HOME") or "~/.prefect")
    return Path(os.environ.get("PREFECT_PROFILES_PATH") or home / "profiles.toml").expanduser()


@contextmanager
def loopback_server(home: Path, log: Path, with_scheduler: bool = False) -> Iterator[str]:
    """Start a Prefect server, and yield its API's address at once. Requests wait until it is up."""
    log.parent.mkdir(parents=True, exist_ok=True)
    with _listen(_PREFECT_PORT if with_scheduler else 0) as listening, log.open("wb") as output:
        address = f"http://{_LOOPBACK}:{listening.getsockname()[1]}"
        defaults = {
            "PREFECT_API_BLOCKS_REGISTER_ON_START": "false",
            "PREFECT_SERVER_CORS_ALLOWED_ORIGINS": address,  # no other web page may call it
            "PREFECT_SERVER_UI_API_URL": "/api",
            "PREFECT_SERVER_UI_SHOW_PROMOTIONAL_CONTENT": "false",
            "PREFECT_SERVER_UI_STATIC_DIRECTORY": str(home / "ui"),
            **({} if with_scheduler else _IN_BATCHES),
        }
        words = [str(listening.fileno()), "scheduler" if with_scheduler else "run"]
        server = subprocess.Popen(
            [sys.executable, "-P", "-m", f"{__package__}.prefect_server", *words],
            env={**defaults, **os.environ, **own_database(home)},
            stdin=subprocess.PIPE,
            stdout=output,
            stderr=output,
            pass_fds=[listening.fileno()],
            start_new_session=True,
        )
    with server:  # on leaving, closes its standard input and waits for it
        yield f"{address}/api"


def wait_for_server(url: str, log: Path) -> None:
    try:
        httpx.get(f"{url}/health", timeout=_START_S, trust_env=False).raise_for_status()
    except httpx.HTTPError:
        raise GlucastError(
            f"Prefect's server did not start. Its log is {log}. "
            "If its history is damaged, delete .glucast/prefect."
        ) from None


def _use_server(url: str) -> None:
    no_proxy = ",".join(filter(None, [os.getenv("no_proxy", os.getenv("NO_PROXY")), _LOOPBACK]))
    os.environ.update(
        PREFECT_API_URL=url, PREFECT_CLIENT_MAX_RETRIES="2", NO_PROXY=no_proxy, no_proxy=no_proxy
    )


def _listen(port: int) -> socket.socket:
    try:
        return socket.create_server((_LOOPBACK, port))
    except OSError:
        return socket.create_server((_LOOPBACK, 0))


def _check_given_server() -> None:
    from prefect.client.orchestration import get_client

    with get_client(sync_client=True) as client:
        if error := client.api_healthcheck():
            raise GlucastError(
                f"PREFECT_API_URL: no Prefect server answers there ({error}). Unset it, in the "
                "environment, .env, prefect.toml and its profile, and glucast starts its own."
            )


def _send_last_events() -> None:
    if "prefect.flow_engine" in sys.modules:
        from prefect.events.worker import EventsWorker
        from prefect.logging.handlers import APILogWorker

        APILogWorker.drain_all(timeout=10)
        EventsWorker.drain_all(timeout=10)
