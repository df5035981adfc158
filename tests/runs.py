"""Looking at what a run did, and disturbing it."""

import time
from contextlib import suppress
from pathlib import Path

import httpx
import psutil

from glucast.workspace.lockfile import parse_lock


def ran(outcomes):
    return {stage for stage, outcome in outcomes.items() if outcome == "ran"} - {"fingerprint"}


def said_to_run(output):
    return {line.split()[1] for line in output.splitlines() if line.startswith("ran ")}


def lock_entries(workspace):
    return parse_lock((workspace.root / "dvc.lock").read_text(), "dvc.lock")["stages"]


def ask_prefect(env, path, **query):
    url = f"{env['PREFECT_API_URL']}/{path}/filter"
    return httpx.post(url, json=query, trust_env=False).raise_for_status().json()


def fault(stage, action, tries):
    """Variables that make `stage` go wrong. Each time it does, the file `tries` gains a line."""
    return {"FAULT": f"{stage} {action}", "FAULT_TRIES": str(tries)}


def processes_in(workspace):
    found = []
    for process in psutil.process_iter():
        with suppress(psutil.Error):
            if Path(process.cwd()).is_relative_to(workspace.root):
                found.append(process.cmdline())
    return found


def eventually(condition, seconds=60, pause_s=0.2):
    """The bound only keeps a broken test from hanging."""
    deadline = time.monotonic() + seconds
    while not condition():
        assert time.monotonic() < deadline, "it never happened"
        time.sleep(pause_s)
