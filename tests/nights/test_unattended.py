"""Bad nights: each leaves a record, says what it was, and keeps the model in service."""

import json
import os
import re
import shutil
import signal
from datetime import timedelta
from types import SimpleNamespace
from zoneinfo import ZoneInfo

import httpx
import pytest

from glucast.base.files import write_text
from glucast.operations.nights.record import NightRecord, now
from glucast.registry.tags import Registry
from glucast.runs.flow_runs import workspace_tag
from glucast.workspace.git import git
from glucast.workspace.store import Store
from tests.cohorts import small_cohort, write_csv
from tests.receivers import receiver
from tests.runs import ask_prefect, eventually, fault, processes_in, said_to_run
from tests.workspaces import (
    DAYS,
    ONE_MODEL,
    PATIENTS,
    call,
    change,
    copy_of,
    extend,
    start,
    use_remote,
)

NIGHT = ("schedule", "--once")
ZONE = "Asia/Kolkata"  # whose minutes are not those of UTC


@pytest.fixture
def told(monkeypatch):
    """The notifications that go out through Apprise."""
    with receiver() as (address, bodies):
        monkeypatch.setenv("GLUCAST_NOTIFY_URL", f"json://{address}")
        monkeypatch.setenv("no_proxy", "127.0.0.1")
        yield bodies


def status_of(cli, workspace, status):
    return json.loads(cli(workspace, "status", "--json", status=status).stdout)


def kinds(status):
    return sorted(item["kind"] for item in status["attention"])


def state_in_prefect(prefect_env, status):
    this = {"id": {"any_": [status["last_night"]["flow_run"]]}}
    (flow_run,) = ask_prefect(prefect_env, "flow_runs", flow_runs=this)
    return flow_run["state_name"]


@pytest.fixture(scope="module")
def scheduler(tiny_original, tmp_path_factory):
    """The first test here starts it and the last one looks, so that no test waits for the clock."""
    workspace = copy_of(tiny_original, tmp_path_factory.mktemp("schedule") / "my study")
    due = now().astimezone(ZoneInfo(ZONE)) + timedelta(seconds=30)
    minutes = f"{due.minute},{(due.minute + 5) % 60}"  # the second, for a slow start
    words = ("schedule", "--cron", f"{minutes} * * * * {due.second}", "--timezone", ZONE)
    server = start(workspace, "glucast", *words)
    try:
        said = server.stdout.readline() + server.stdout.readline()
        yield SimpleNamespace(workspace=workspace, said=said, page=said.split()[-1])
    finally:
        os.killpg(server.pid, signal.SIGINT)
        _, errors = server.communicate()
    assert "Traceback" not in errors
    eventually(lambda: not processes_in(workspace))


def test_a_schedule_names_its_zone_and_its_web_page(scheduler):
    assert ZONE in scheduler.said
    assert scheduler.page.startswith("http://127.0.0.1:")
    assert "<html" in httpx.get(scheduler.page, follow_redirects=True, trust_env=False).text


def test_quiet_nights_commit_and_push_nothing_and_the_third_is_reported(
    tiny_workspace, flow_cli, prefect_env, told, tmp_path
):
    workspace = tiny_workspace
    assert kinds(status_of(flow_cli, workspace, 1)) == ["no_version"]
    use_remote(workspace, tmp_path / "remote")

    first = json.loads(flow_cli(workspace, *NIGHT, "--json").stdout)
    assert (first["ok"], first["last_night"]["gate"], first["in_service"]["version"]) == (
        True,
        "promoted",
        "v1.0.0",
    )
    assert state_in_prefect(prefect_env, first) == "Completed"
    assert {p["id"]: p["newest_reading"][:10] for p in first["patients"]} == dict.fromkeys(
        PATIENTS, "2025-01-06"
    )
    assert "Nothing needs attention" in flow_cli(workspace, "status").stdout

    head = git(workspace.root, "rev-parse", "HEAD")
    remote = {path: path.stat().st_mtime_ns for path in (tmp_path / "remote").rglob("*")}
    assert remote
    for notifications in (0, 1):
        said = flow_cli(workspace, *NIGHT).stdout
        assert "Nothing to commit" in said
        assert "Nothing to push" in said
        assert len(told) == notifications
    assert git(workspace.root, "rev-parse", "HEAD") == head
    assert git(workspace.root, "status", "--porcelain") == ""
    assert {path: path.stat().st_mtime_ns for path in (tmp_path / "remote").rglob("*")} == remote

    shutil.rmtree(workspace.state)  # the records are no cache
    status = status_of(flow_cli, workspace, 1)
    assert kinds(status) == ["cohort_silent"]
    assert state_in_prefect(prefect_env, status) == "NeedsAttention"
    assert "no new data" in told[0]


def test_one_persons_trouble_stops_nobody_and_is_told_without_their_name(
    tiny_workspace, flow_cli, prefect_env, told
):
    workspace = tiny_workspace
    change(workspace, ONE_MODEL)
    for patient in ("ann", "bob"):
        extend(workspace, patient, DAYS + 4)  # so eve falls four days behind
    (workspace.raw / "ann/Ann_Example_SN123.csv").write_text("")
    (workspace.raw / "nobodys.csv").write_text("")
    joiner = small_cohort(4, DAYS + 4)[3]
    write_csv(joiner, workspace.raw / "kim/Kim_Example.csv")
    # The cut-off is before the others' test parts, and inside eve's.
    change(
        workspace,
        {"split": {"test_days": 2, "validation_days": 1, "population_cutoff": "2025-01-06"}},
    )

    with receiver() as (address, through_block):
        from prefect.blocks.notifications import CustomWebhookNotificationBlock

        block = CustomWebhookNotificationBlock(
            name="ops", url=f"http://{address}", json_data={"text": "{{body}}"}
        )
        block.save("ops", overwrite=True)
        change(workspace, {"nightly.notify_block": "custom-webhook/ops"})
        flow_cli(workspace, *NIGHT)

    status = status_of(flow_cli, workspace, 1)
    assert status["in_service"]["version"] == "v1.0.0"
    assert kinds(status) == ["file_skipped", "file_skipped", "patient_silent"]
    assert [p["id"] for p in status["patients"] if p["silent"]] == ["eve"]
    assert status["last_night"]["joiners"] == ["kim"]
    assert any(note.startswith("eve: split.population_cutoff") for note in status["notes"])
    for (body,) in (told, through_block):
        assert "Files skipped: 2. Silent patients: 1." in body

    shutil.rmtree(workspace.raw / "eve")
    (workspace.raw / "ann/Ann_Example_SN123.csv").unlink()
    (workspace.raw / "nobodys.csv").unlink()
    change(
        workspace,
        {"nightly.notify_block": None, "models.ridge": {"alpha": 1e12, "personal_alpha": 1e12}},
    )
    flow_cli(workspace, *NIGHT)
    status = status_of(flow_cli, workspace, 1)
    assert (kinds(status), status["last_night"]["leavers"]) == (["candidate_refused"], ["eve"])
    assert "refused the candidate" in told[-1]

    history = git(workspace.root, "log", "--all", "--patch", "--text")
    tags = git(workspace.root, "for-each-ref", "--format=%(contents)")
    for text in (history, tags, *told):
        assert not re.findall(r"(?i)\b(?:ann|bob|eve|kim)\b|_Example|SN123|days\.csv", text)


@pytest.fixture(params=["tiny_workspace", "released"])
def workspace(request):
    """A new workspace and one of release 0.1, each with a new day that a night would train on."""
    workspace = request.getfixturevalue(request.param)
    extend(workspace, "ann", DAYS + 1)
    return workspace


@pytest.fixture
def night_fails(workspace, flow_cli, prefect_env, told):
    """Checks that a night says why it cannot do its work, and trains nothing."""

    def committed():
        return git(workspace.root, "rev-parse", "HEAD"), Registry(workspace.root).versions

    def check(cause):
        before, notified = committed(), len(told)
        done = flow_cli(workspace, *NIGHT, status=2)
        assert cause in done.stderr
        assert done.stderr.count("\n") == 1
        assert not said_to_run(done.stdout)
        status = status_of(flow_cli, workspace, 1)
        assert cause in status["last_night"]["error"]
        assert "night_failed" in kinds(status)
        assert state_in_prefect(prefect_env, status) == "Failed"
        assert ["The night failed." in body for body in told[notified:]] == [True]
        assert committed() == before

    return check


def test_a_night_refuses_another_branch(workspace, night_fails):
    git(workspace.root, "switch", "--create", "feature")
    change(workspace, {"nightly.branch": "feature"})  # which only the main branch can say
    night_fails("but 'feature' is checked out")


def test_a_night_tries_its_remote_before_it_trains(workspace, night_fails, tmp_path):
    (tmp_path / "a file").touch()
    use_remote(workspace, tmp_path / "a file/store")
    night_fails("Cannot push")
    use_remote(workspace, "s3://bucket/store")
    night_fails("glucast[s3]")


def test_an_emptied_folder_is_not_filled_with_simulated_people(workspace, night_fails, cli):
    for patient in PATIENTS:
        shutil.rmtree(workspace.raw / patient)
    (workspace.raw / ".sync-in-progress").touch()
    night_fails("holds no data, though it has before")
    assert "though it has before" in cli(workspace, "stage", "ingest", status=2).stderr

    change(workspace, {"simulator": {"after_real_data": True, "patients": 1, "days": 2}})
    cli(workspace, "stage", "ingest")
    assert json.loads((workspace.records / "index.json").read_text())["source"] == "simulated"


def test_a_night_with_unreadable_settings_still_tells(workspace, night_fails):
    workspace.params.write_text("seed: [")
    night_fails("params.yaml, line")


def test_the_same_readings_under_a_second_id_make_no_new_patient(tiny_workspace, cli):
    shutil.copy(tiny_workspace.raw / "ann/days.csv", tiny_workspace.raw / "Ann Example.csv")
    for stage in ("ingest", "validate"):
        cli(tiny_workspace, "stage", stage)
    validation = json.loads((tiny_workspace.reports / "validation.json").read_text())
    assert tuple(patient["id"] for patient in validation["patients"] if patient["used"]) == PATIENTS
    assert "those of 'ann'" in cli(tiny_workspace, "status", status=1).stdout


@pytest.mark.usefixtures("warm_commands")
def test_a_killed_night_shows_as_killed_and_the_next_one_tells(
    tiny_workspace, flow_cli, prefect_env, told, tmp_path
):
    workspace = tiny_workspace
    change(workspace, ONE_MODEL | {"seed": 1})
    env = prefect_env | fault("prepare", "kill-run", tmp_path / "tries")
    call(workspace, "glucast", *NIGHT, status=-signal.SIGKILL, env=env)
    killed = status_of(flow_cli, workspace, 1)
    assert (killed["last_night"]["outcome"], told) == ("killed", [])
    assert "night_killed" in kinds(killed)

    flow_cli(workspace, *NIGHT)
    assert status_of(flow_cli, workspace, 0)["last_night"]["outcome"] == "completed"
    assert ["A night was killed." in body for body in told] == [True]
    assert state_in_prefect(prefect_env, killed) == "Crashed"
    inner = ask_prefect(
        prefect_env, "flow_runs", flow_runs={"tags": {"all_": [workspace_tag(workspace)]}}
    )
    assert sorted(run["state_name"] for run in inner) == [
        "Completed",
        "Completed",
        "Crashed",
        "Crashed",
    ]


def test_a_night_that_does_not_start_is_overdue(released, cli, told):
    def last_started(hours_ago):
        shutil.rmtree(released.nights, ignore_errors=True)
        started = now() - timedelta(hours=hours_ago)
        NightRecord(started=started, outcome="completed", cron="0 * * * *").save(released)

    last_started(1.5)
    assert status_of(cli, released, 0)["attention"] == []
    last_started(3.5)  # the next was due at least 2.5 hours ago
    assert kinds(status_of(cli, released, 1)) == ["night_overdue"]
    assert told == []
    cli(released, "status", "--notify", status=1)
    assert "A night is overdue." in told[0]


@pytest.mark.parametrize("seconds", ["", "5"])
def test_a_night_that_starts_some_seconds_early_is_not_overdue(released, cli, seconds):
    due = (now() - timedelta(hours=5)).replace(second=0, microsecond=0)
    shutil.rmtree(released.nights, ignore_errors=True)
    cron = f"{due.minute} {due.hour} * * * {seconds}"
    NightRecord(started=due - timedelta(seconds=9), outcome="completed", cron=cron).save(released)
    assert status_of(cli, released, 0)["attention"] == []


def test_a_damaged_version_needs_attention(released, cli):
    store = Store(released.root)
    weights = store.listing(Registry(released.root).promoted.md5, "")["population.safetensors"]
    store.path(weights).unlink()
    assert kinds(status_of(cli, released, 1)) == ["version_damaged"]


def test_a_saved_prefect_profile_is_used_with_its_key(tiny_workspace, tmp_path):
    with receiver() as (address, requests), pytest.MonkeyPatch.context() as patch:
        home = tmp_path / "home"
        write_text(
            home / ".prefect/profiles.toml",
            f'active = "team"\n[profiles.team]\nPREFECT_API_KEY = "a-key"\n'
            f'PREFECT_API_URL = "http://{address}/api"\n',
        )
        patch.delenv("PREFECT_PROFILES_PATH")
        patch.delenv("PREFECT_HOME", raising=False)
        done = call(
            tiny_workspace,
            "glucast",
            *("run", "--set", "seed=1"),
            status=2,
            env={"HOME": str(home), "no_proxy": "127.0.0.1"},
        )
    assert "no Prefect server answers there" in done.stderr
    assert requests[:1] == ["Bearer a-key"]


def test_the_schedule_really_fires(scheduler):
    def ended():
        found = ask_prefect({"PREFECT_API_URL": f"{scheduler.page}/api"}, "flow_runs")
        return [run for run in found if run["auto_scheduled"] and run["end_time"]]

    eventually(ended, seconds=600, pause_s=1)
    assert {run["state_type"] for run in ended()} == {"COMPLETED"}
    assert Registry(scheduler.workspace.root).promoted
