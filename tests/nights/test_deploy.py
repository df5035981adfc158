"""`examples/deploy`: through a real Prefect worker, and in a shell, since no engine is at hand."""

import json
import os
import re
import subprocess
from pathlib import Path

import httpx
import pytest
from ruamel.yaml import YAML

from glucast.workspace.git import git
from glucast.workspace.results import commit_results
from glucast.workspace.workflow import workflow_text
from tests.receivers import receiver
from tests.runs import ask_prefect
from tests.workspaces import BIN, HUNG_AFTER_S, ONE_MODEL, call, change

ROOT = Path(__file__).parents[2]
EXAMPLES = ROOT / "examples/deploy"
DOCKERFILE = (EXAMPLES / "Dockerfile").read_text()
# The first major version of each that runs on Node 24
LEAST_VERSIONS = {"checkout": 5, "setup-python": 6, "cache": 5}


def in_shell(words, folder, **variables):
    path = f"{BIN}{os.pathsep}{os.environ['PATH']}"
    return subprocess.run(
        words,
        cwd=folder,
        env=os.environ | {"PATH": path} | variables,
        capture_output=True,
        text=True,
        timeout=HUNG_AFTER_S,
    )


def in_container(folder, *command, **variables):
    entrypoint = json.loads(re.search(r"^ENTRYPOINT (.*)", DOCKERFILE, re.M)[1])
    folder.mkdir(exist_ok=True)
    return in_shell([*entrypoint, *command], folder, **variables)


@pytest.fixture
def origin(tiny_workspace, tmp_path):
    """A bare repository of a workspace that has run, and has no version yet."""
    workspace, origin = tiny_workspace, tmp_path / "origin.git"
    change(workspace, ONE_MODEL | {"nightly.git_remote": "origin"})
    (workspace.raw / "nobodys.csv").write_text("")  # which needs attention
    call(workspace, "dvc", "remote", "add", "--default", "store", tmp_path / "store")
    call(workspace, "dvc", "add", "data/raw")
    call(workspace, "dvc", "push")
    commit_results(workspace, "Use the remotes")
    git(tmp_path, "clone", "--bare", str(workspace.root), str(origin))
    return origin


@pytest.mark.usefixtures("warm_commands")
def test_a_worker_runs_the_deployed_night_and_a_container_sees_its_version(
    origin, prefect_env, tmp_path
):
    def post(path, body):
        url = f"{prefect_env['PREFECT_API_URL']}/{path}"
        return httpx.post(url, json=body, trust_env=False).raise_for_status().json()

    home = tmp_path / "worker"
    home.mkdir()
    env = prefect_env | {"PREFECT_HOME": str(home / ".prefect")}
    text = (EXAMPLES / "prefect.yaml").read_text()
    (home / "prefect.yaml").write_text(re.sub(r"git@\S+", origin.as_uri(), text))
    post("work_pools/", {"name": "glucast", "type": "process"})
    call(home, "prefect", "--no-prompt", "deploy", "--all", env=env)
    (deployed,) = ask_prefect(env, "deployments", deployments={"name": {"any_": ["glucast"]}})
    assert deployed["schedules"][0]["schedule"]["cron"] == "0 3 * * *"

    started = post(f"deployments/{deployed['id']}/create_flow_run", {})
    with receiver() as (address, told):
        env["GLUCAST_NOTIFY_URL"] = f"json://{address}"
        said = call(home, "prefect", "worker", "start", "--pool", "glucast", "--run-once", env=env)
    (flow_run,) = ask_prefect(env, "flow_runs", flow_runs={"id": {"any_": [started["id"]]}})
    assert flow_run["state_name"] == "NeedsAttention", said
    assert ["Files skipped: 1." in body for body in told] == [True]
    assert "forecaster@v1.0.0" in git(origin, "tag").split()

    for _start_and_restart in range(2):
        done = in_container(
            tmp_path / "container", "status", "--json", GLUCAST_REPOSITORY=origin.as_uri()
        )
        assert done.returncode == 1, done.stderr
        status = json.loads(done.stdout)
        assert status["in_service"]["version"] == "v1.0.0"
        assert status["last_night"]["flow_run"] == started["id"]
        assert status["last_night"]["cron"] == "0 3 * * *"


def test_the_container_runs_as_a_user_and_asks_for_its_repository(tmp_path):
    assert int(re.findall(r"^USER (.*)", DOCKERFILE, re.M)[-1]) > 0
    done = in_container(tmp_path, "schedule", "--once")
    assert done.returncode
    assert "GLUCAST_REPOSITORY" in done.stderr


def test_a_failed_night_fails_the_workflow_and_keeps_its_words_from_the_log(tmp_path):
    steps = YAML(typ="safe").load(EXAMPLES / "nightly.yml")["jobs"]["night"]["steps"]
    assert not any("${{" in step.get("run", "") for step in steps)
    done = in_shell(["bash", "-e", "-c", steps[-1]["run"]], tmp_path)  # which is no workspace
    assert done.returncode == 1
    assert re.fullmatch(r"::error::The night failed.*\n", done.stdout + done.stderr)


def test_no_workflow_uses_an_action_on_a_retired_node():
    files = (EXAMPLES / "nightly.yml", *ROOT.glob(".github/workflows/*.yml"))
    for text in (workflow_text(""), *(file.read_text() for file in files)):
        used = re.findall(r"uses: actions/(\S+)@v(\d+)", text)
        assert used
        assert all(int(version) >= LEAST_VERSIONS[action] for action, version in used)
