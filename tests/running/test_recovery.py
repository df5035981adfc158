"""Whatever cuts a run short, the promoted model loads and the next run puts everything right."""

import os
import shutil
import signal
import subprocess
from dataclasses import dataclass

import pytest

from glucast.errors import CheckFailed
from glucast.operations import flows
from glucast.registry.loading import find_model
from glucast.workspace.git import git
from glucast.workspace.layout import Workspace
from tests.runs import eventually, fault, lock_entries, processes_in, ran, said_to_run
from tests.startup.handover import ADDRESS
from tests.workspaces import (
    BIN,
    DAYS,
    ONE_MODEL,
    PATIENTS,
    call,
    change,
    copy_of,
    extend,
    reproduce,
    start,
)

EACH_STAGE = (
    *("fingerprint", "ingest", "validate", "prepare"),
    *(f"{stage}@ridge" for stage in ("features", "train", "personalize", "forecast", "evaluate")),
    "report",
)


@dataclass
class Night:
    before: Workspace  # with a promoted model, and new data that makes every stage stale
    undisturbed: dict


@pytest.fixture(scope="module")
def night(promoted_original, tmp_path_factory):
    folder = tmp_path_factory.mktemp("night")
    before = copy_of(promoted_original, folder / "before")
    change(before, ONE_MODEL)
    extend(before, "ann", DAYS + 1)
    after = copy_of(before, folder / "after")
    reproduce(after)
    return Night(before, lock_entries(after))


@pytest.fixture
def workspace(night, tmp_path):
    return copy_of(night.before, tmp_path / "study")


def assert_promoted_model_loads(workspace):
    model = find_model("promoted", workspace).load()
    assert sorted(model.patients) == sorted(PATIENTS)


RUN_STAGES = """
from glucast.runs.run import open_run
from glucast.runs.session import open_session
from glucast.workspace.raw import track_raw_data

with open_session() as session:
    session.accept_settings()
    track_raw_data(session.workspace)
    with open_run(session) as run:
        for stage in run.stages:
            run.reproduce(stage)
"""


@pytest.mark.usefixtures("warm_commands")
def test_a_kill_at_each_stage(workspace, night, flow_cli, tmp_path):
    for stage in EACH_STAGE:
        env = fault(stage, "kill-run", tmp_path / "tries")
        if stage == "prepare":  # once with the run's own Prefect server, and all started cold
            call(workspace, "glucast", "run", status=-signal.SIGKILL, env=env | {ADDRESS: ""})
        else:  # the same run without Prefect, which takes seconds to load
            call(workspace, "python", "-P", "-c", RUN_STAGES, status=-signal.SIGKILL, env=env)
        eventually(lambda: not processes_in(workspace))
        assert_promoted_model_loads(workspace)

    assert said_to_run(flow_cli(workspace, "run").stdout) == {"report"}
    assert lock_entries(workspace) == night.undisturbed
    assert not list(workspace.root.glob("[dmr]*/**/*.partial"))
    assert not workspace.rescued.exists()


def test_locks_that_a_kill_left_are_cleared(workspace, night, flow_cli):
    # The id of the dead process is in use again, here by this very test.
    claim = f'{{"write": {{"{workspace.records}": {{"pid": {os.getpid()}, "cmd": "dvc"}}}}}}'
    (workspace.root / ".dvc/tmp/rwlock").write_text(claim)
    for name in ("glucast-writing", "index.lock"):
        (workspace.root / ".git" / name).touch()
    flow_cli(workspace, "schedule", "--once")
    assert lock_entries(workspace) == night.undisturbed
    assert git(workspace.root, "status", "--porcelain") == ""


def test_two_runs_at_once_take_turns(workspace, night, flow_cli, monkeypatch):
    run_flow, others = flows.run_flow, []

    def as_another_run_starts(*arguments):
        others.append(start(workspace, "glucast", "run"))
        assert "Waiting" in others[0].stderr.readline()
        return run_flow(*arguments)

    monkeypatch.setattr(flows, "run_flow", as_another_run_starts)
    assert "train@ridge" in said_to_run(flow_cli(workspace, "run").stdout)
    assert "Nothing to do" in others[0].communicate()[0]
    assert others[0].returncode == 0
    assert lock_entries(workspace) == night.undisturbed
    assert_promoted_model_loads(workspace)


def test_settings_edited_under_a_stage_do_not_poison_the_cache(
    tiny_workspace, tmp_path, monkeypatch
):
    change(tiny_workspace, {"models.ridge.alpha": 3000})
    for name, value in fault("train@ridge", "edit-once", tmp_path / "tries").items():
        monkeypatch.setenv(name, value)
    with pytest.raises(CheckFailed, match="changed while it ran"):
        reproduce(tiny_workspace)
    assert "train@ridge" in ran(reproduce(tiny_workspace))


# Copies the workspace $1 to a small disk, runs with so many bytes free, and copies it back.
FILL_AND_RUN = """
mkdir disk && mount -t tmpfs -o size=64m tmpfs disk || exit
cp -a "$1" disk/study && cd disk/study || exit
for free in $FREE; do
  cat /dev/zero > ../filler 2> /dev/null
  truncate --size "-$free" ../filler
  [ "$free" = 0 ] && url= || url=$SHARED_SERVER
  PREFECT_API_URL=$url "$GLUCAST" run > /dev/null
  echo "$?"
  rm ../filler
done
cp -a . ../../full
"""


def test_a_full_disk(workspace, night, flow_cli, prefect_env, tmp_path):
    unshare = ["unshare", "--map-root-user", "--mount"]
    if not shutil.which("unshare") or subprocess.run([*unshare, "true"]).returncode:
        pytest.skip("needs a mount namespace, for a small disk to fill")
    free = ("0", "40K", "400K")
    variables = {"GLUCAST": str(BIN / "glucast"), "SHARED_SERVER": prefect_env["PREFECT_API_URL"]}
    done = subprocess.run(
        [*unshare, "sh", "-c", FILL_AND_RUN, "sh", workspace.root],
        cwd=tmp_path,
        env=os.environ | prefect_env | variables | {"FREE": " ".join(free)},
        capture_output=True,
        text=True,
    )
    assert (done.returncode, done.stdout.split()) == (0, ["2"] * len(free)), done.stderr
    assert done.stderr.count("No space left on device") == len(free)
    assert "Traceback" not in done.stderr
    with_room = Workspace(tmp_path / "full")
    assert_promoted_model_loads(with_room)
    flow_cli(with_room, "run")
    assert lock_entries(with_room) == night.undisturbed
