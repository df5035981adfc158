"""Tiny real workspaces. A finished one is made once a session: see `tiny_workspace` in conftest."""

import io
import os
import subprocess
import sys
from contextlib import chdir, redirect_stderr, redirect_stdout
from pathlib import Path
from unittest.mock import patch

import pytest
from filelock import FileLock

from glucast.base.settings.edit import edited
from glucast.cli.app import main
from glucast.runs.run import open_run
from glucast.runs.session import open_session
from glucast.workspace.layout import Workspace
from glucast.workspace.raw import track_raw_data
from glucast.workspace.results import commit_results
from glucast.workspace.template import create_workspace
from tests.cohorts import small_cohort, write_csv

BIN = Path(sys.executable).parent
PATIENTS = ("ann", "bob", "eve")
DAYS = 6
MODELS = ("persistence", "ridge")
ONE_MODEL = {"pipeline.models": ["ridge"]}  # which is quicker, where every stage runs again
HUNG_AFTER_S = 900


def new_workspace(folder, changes=None):
    """PATIENTS, for DAYS days, as data/raw/<patient>/days.csv, with MODELS listed. Not yet run."""
    workspace = create_workspace(folder, None, {})
    for patient, record in zip(PATIENTS, small_cohort(len(PATIENTS), DAYS), strict=True):
        write_csv(record, workspace.raw / patient / "days.csv")
    change(workspace, {"pipeline.models": MODELS} | (changes or {}))
    return workspace


def finished_workspace(folder, changes=None):
    """A new workspace that has been run and committed."""
    workspace = new_workspace(folder, changes)
    reproduce(workspace)
    commit_results(workspace, "Run the pipeline")
    return workspace


def made_once(tmp_path_factory, name, make):
    """Give the workspace that `make(folder)` makes, in whichever test process asks first."""
    base = tmp_path_factory.getbasetemp()
    folder = (base.parent if "PYTEST_XDIST_WORKER" in os.environ else base) / name
    with FileLock(folder.with_suffix(".lock")):
        if not folder.exists():
            make(unfinished := tmp_path_factory.mktemp(name) / "unfinished")
            unfinished.rename(folder)
    return Workspace(folder)


def stored_workspace(release, folder):
    """Unpack the workspace that a release made: "v1" is release 0.1, and "v2" is 0.2."""
    archive = Path(__file__).parent / "stored" / release / "workspace.tar.xz"
    folder.mkdir(parents=True, exist_ok=True)
    subprocess.run(["tar", "-xf", archive, "--no-same-owner"], cwd=folder, check=True)
    return Workspace((folder / "workspace").resolve())


def copy_of(workspace, folder):
    folder.mkdir(parents=True)
    subprocess.run(["cp", "-a", f"{workspace.root}/.", folder], check=True)  # quicker than shutil
    return Workspace(folder.resolve())


def change(workspace, changes):
    """Set dotted keys in params.yaml."""
    workspace.params.write_text(edited(workspace.params.read_text(), changes))


def use_remote(workspace, url):
    """As `dvc remote add --local --default store URL` would."""
    config = f"[core]\nremote = store\n['remote \"store\"']\nurl = {url}\n"
    (workspace.root / ".dvc/config.local").write_text(config)


def extend(workspace, patient, days):
    """Give one of PATIENTS a record of `days` days, of which the earlier ones stay the same."""
    record = small_cohort(len(PATIENTS), days)[PATIENTS.index(patient)]
    write_csv(record, workspace.raw / patient / "days.csv")


def reproduce(workspace, changes=None):
    """What `glucast run` does, through real DVC but without Prefect. Gives each stage's outcome."""
    with chdir(workspace.root), open_session(changes) as session:
        session.accept_settings()
        track_raw_data(workspace)
        with open_run(session) as run:
            for stage in run.stages:
                run.reproduce(stage)
    return run.record.outcomes


def start(folder, *words, env=None):
    """Start a command of this environment by its full path, as when it is not activated."""
    path = os.pathsep.join(p for p in os.get_exec_path() if not Path(p, "glucast").exists())
    return subprocess.Popen(
        [BIN / words[0], *map(str, words[1:])],
        cwd=folder.root if isinstance(folder, Workspace) else folder,
        env=os.environ | {"PATH": path} | (env or {}),
        stdin=subprocess.DEVNULL,
        stdout=subprocess.PIPE,
        stderr=subprocess.PIPE,
        text=True,
        start_new_session=True,
    )


def call(folder, *words, status=0, env=None):
    """Run `glucast ...` or `dvc ...` in a workspace or folder, and check its exit status."""
    process = start(folder, *words, env=env)
    try:
        stdout, stderr = process.communicate(timeout=HUNG_AFTER_S)
    finally:
        process.kill()
    assert process.returncode == status, f"{stdout}\n{stderr}"
    return subprocess.CompletedProcess(words, status, stdout, stderr)


def run_in_process(place, *words, status=0):
    """Run `glucast ...` in this process, which saves its imports, and check its exit status."""
    out, err = io.StringIO(), io.StringIO()
    with (
        chdir(place.root if isinstance(place, Workspace) else place),
        patch.object(sys, "argv", ["glucast", *map(str, words)]),
        redirect_stdout(out),
        redirect_stderr(err),
        pytest.raises(SystemExit) as ended,
    ):
        main()
    assert ended.value.code == status, out.getvalue() + err.getvalue()
    return subprocess.CompletedProcess(words, status, out.getvalue(), err.getvalue())
