"""With `nightly.git_remote`: throwaway runners, their races and deaths, and a server elsewhere."""

import json
import shutil
import signal
import subprocess
from contextlib import contextmanager
from datetime import timedelta
from unittest.mock import patch

import pytest

from glucast.base.files import write_json, write_text
from glucast.forecasting.training import personal
from glucast.operations.monitoring.log import ServedLog
from glucast.operations.nights.record import NightRecord, last_night, now
from glucast.registry.lineage.pruned import Pruned
from glucast.registry.tags import Registry
from glucast.workspace import publishing
from glucast.workspace.git import git
from glucast.workspace.layout import Workspace
from tests.cohorts import small_cohort, write_csv
from tests.consent.traces import traces
from tests.machines import NIGHT, Team, fitted_on, raw_names
from tests.runs import eventually, said_to_run
from tests.servers import body_of, serving
from tests.workspaces import DAYS, ONE_MODEL, PATIENTS, call, change, copy_of, extend

SETTINGS = ONE_MODEL | {
    "split": {"test_days": 1, "validation_days": 1, "population_cutoff": "2025-01-05"},
    "nightly": {"git_remote": "origin", "silent_after_nights": 1, "keep_versions": 1},
    "serving.sync_seconds": 1,
}
_made = {}


@pytest.fixture
def team(promoted_original, flow_cli, tmp_path_factory, tmp_path):
    """Remotes with v1, made before sync was turned on, and v2, which is in service."""
    if not _made:
        original = Team(tmp_path_factory.mktemp("team"))
        workspace = copy_of(promoted_original, original.folder / "first")
        original.join(workspace)
        write_json(workspace.raw / "ann/patient.yaml", {"timezone": "Asia/Tokyo"})
        change(workspace, SETTINGS)
        flow_cli(workspace, "run")
        flow_cli(workspace, "promote", "--force", "--reason", "A new split")
        _made["team"] = original
    return _made["team"].copy(tmp_path)


def status_of(cli, workspace, status=0):
    return json.loads(cli(workspace, "status", "--json", status=status).stdout)


def kinds(status):
    return [item["kind"] for item in status["attention"]]


def new_export(workspace, patient):
    """Drop a file with one more day beside the patient's first."""
    record = small_cohort(len(PATIENTS), DAYS + 1)[PATIENTS.index(patient)]
    write_csv(record, workspace.raw / patient / "newer.csv")


@contextmanager
def meanwhile(rival):
    """Let `rival` act once, when a command has found that it is ahead and is about to push."""
    is_overtaken, turns = publishing.Publication.is_overtaken, [rival]

    def look_and_be_overtaken(publication):
        answer = is_overtaken(publication)
        while turns:
            turns.pop()()
        return answer

    with patch.object(publishing.Publication, "is_overtaken", look_and_be_overtaken):
        yield
    assert not turns


@contextmanager
def held_back(team):
    """Hide what is published inside. The function that it yields then publishes it."""
    before, after = team.folder / "before.git", team.folder / "after.git"
    shutil.copytree(team.origin, before)
    yield lambda: git(after, "push", "--mirror", str(team.origin))
    team.origin.rename(after)
    before.rename(team.origin)


def test_fresh_runners_carry_on_from_each_other(team, flow_cli):
    runner = team.clone()
    extend(runner, "eve", DAYS + 1)
    with patch.object(personal, "fit_patient", wraps=personal.fit_patient) as fit:
        said = flow_cli(runner, *NIGHT).stdout
    assert [call.args[1].patient for call in fit.call_args_list] == ["eve"]
    assert "train@ridge" not in said_to_run(said)
    assert "Promoted v3.0.0 (ridge) in place of v2.0.0" in said
    assert status_of(flow_cli, team.clone()) == status_of(flow_cli, runner)
    assert git(runner.root, "status", "--porcelain") == ""

    head, quiet = git(team.origin, "rev-parse", "HEAD"), team.clone()
    assert said_to_run(flow_cli(quiet, *NIGHT).stdout) == set()
    assert git(team.origin, "rev-parse", "HEAD") == head
    assert Pruned.load(quiet).commits == Pruned.load(runner).commits != {}
    for clone in (team.clone(), runner):
        assert kinds(status_of(flow_cli, clone, 1)) == ["cohort_silent"]
    team.origin.rename(team.folder / "away")
    assert "not_fetched" in kinds(status_of(flow_cli, runner, 1))


def test_the_loser_of_two_nights_starts_again_with_its_exports(team, flow_cli):
    winner, loser = team.clone(), team.clone()
    new_export(winner, "ann")
    new_export(loser, "bob")
    with held_back(team) as publish_it:
        assert "Promoted v3.0.0" in flow_cli(winner, *NIGHT).stdout
    with meanwhile(publish_it):
        said = flow_cli(loser, *NIGHT).stdout
    assert said.count("Promoted") == 1
    assert "Promoted v4.0.0 (ridge) in place of v3.0.0" in said
    assert team.statuses() == ["retired", "retired", "retired", "promoted"]
    assert last_night(loser).candidate == "v4.0.0"

    flow_cli(winner, "rollback")  # for which the winner, which was kept, catches up
    assert raw_names(winner) == raw_names(loser) >= {"ann/newer.csv", "bob/newer.csv"}
    flow_cli(winner, "verify", "--history")


def test_a_rollback_is_not_lost_to_a_night_or_doubled_by_another(team, flow_cli):
    runner, first, second = team.clone(), team.clone(), team.clone()
    # Under one name and within one second, both would make the very same tags, and not race.
    git(second.root, "config", "user.name", "Another machine")
    with held_back(team) as publish_it:
        flow_cli(first, "rollback")
    unmoved = shutil.copytree(team.origin, team.folder / "unmoved.git")
    with meanwhile(publish_it):
        assert "v1.0.0 (ridge) is the promoted version" in flow_cli(second, "rollback").stdout
    assert Registry(second.root).events == Registry(first.root).events

    git(unmoved, "push", "--mirror", str(team.origin))
    new_export(runner, "bob")
    with meanwhile(publish_it):
        said = flow_cli(runner, *NIGHT).stdout
    assert "Promoted" not in said
    assert "which was rolled back" in said
    assert team.statuses() == ["promoted", "retired", "refused"]


@pytest.mark.skipif(not shutil.which("ssh-keygen"), reason="needs OpenSSH's ssh-keygen")
def test_approval_and_the_signed_chain_pass_from_machine_to_machine(team, flow_cli):
    key, signers = team.folder / "key", team.folder / "signers"
    subprocess.run(["ssh-keygen", "-q", "-t", "ed25519", "-N", "", "-f", key], check=True)
    signers.write_text(f"team@example.org {key.with_suffix('.pub').read_text()}")
    runner, office, late = team.clone(), team.clone(), team.clone()
    for setting in (("gpg.format", "ssh"), ("tag.gpgSign", "true"), ("user.signingKey", str(key))):
        git(office.root, "config", *setting)
    change(runner, {"gate.approval": True})
    new_export(runner, "ann")
    assert "v3.0.0 (ridge) has passed the gate" in flow_cli(runner, *NIGHT).stdout
    assert "awaiting_approval" in kinds(status_of(flow_cli, team.clone(), 1))
    assert "needs --reason" in flow_cli(late, "rollback", status=2).stderr

    before = shutil.copytree(team.origin, team.folder / "waiting.git")
    with held_back(team) as publish_it:
        flow_cli(late, "rollback", "--reason", "Odd nights")
    approval = ("approve", "v3", "--reason", "Read the report")
    with meanwhile(publish_it):
        assert "Rolled back to v1.0.0" in flow_cli(office, *approval, status=2).stderr
    assert team.statuses() == ["promoted", "retired", "overtaken"]
    flow_cli(office, "verify", "--history")

    git(before, "push", "--mirror", str(team.origin))  # as if there had been no rollback
    second = team.clone()
    shutil.copy(office.root / ".git/config", second.root / ".git/config")
    assert "Approved v3.0.0" in flow_cli(second, *approval).stdout
    assert team.statuses() == ["retired", "retired", "promoted"]
    checks = ("verify", "--signers", signers, "--head", Registry(second.root).head.sha256)
    flow_cli(team.clone(options=()), *checks)
    assert "shallow" in flow_cli(team.clone(), "verify", "--history", status=2).stderr
    without_tags = team.clone(options=("--no-tags",))
    assert "has no tag" in flow_cli(without_tags, "verify", "--history", status=1).stdout


def test_a_night_that_loses_to_a_withdrawal_takes_back_what_it_pushed(team, flow_cli):
    runner, office = team.clone(), team.clone()
    for patient in ("ann", "bob"):
        new_export(runner, patient)
    with meanwhile(lambda: call(office, "glucast", "forget", "bob", "--yes")):
        said = flow_cli(runner, *NIGHT).stdout
    assert said.count("Promoted") == 1
    assert team.statuses() == ["withdrawn", "withdrawn", "promoted"]
    assert fitted_on(runner) == {"ann", "eve"}
    assert "ann/newer.csv" in raw_names(runner)
    assert not office.raw.exists()
    assert traces("bob", team.remote, runner.root, office.root) == []
    assert status_of(flow_cli, team.clone())["in_service"]["version"] == "v3.0.0"


def test_a_runner_that_dies_between_its_two_pushes_loses_nothing(team, flow_cli, prefect_env):
    killed = team.clone()
    new_export(killed, "ann")
    write_csv(small_cohort(4, DAYS)[3], killed.raw / "kim/days.csv")
    write_text(hook := killed.root / ".git/hooks/pre-push", "#!/bin/sh\nkill -9 0\n")
    hook.chmod(0o755)
    said = call(killed, "glucast", *NIGHT, status=-signal.SIGKILL, env=prefect_env).stdout
    assert "Promoted" not in said
    assert git(killed.root, "tag", "--list", "*@v3*")
    for clone in (killed, team.clone()):
        status = status_of(flow_cli, clone, 1)
        assert (status["in_service"]["version"], kinds(status)) == ("v2.0.0", ["night_killed"])

    # No commit names the joiner, and the remote has their files, fits and report.
    assert traces("kim", team.remote)
    flow_cli(team.clone(), "forget", "kim", "--yes")
    assert traces("kim", team.remote) == []

    runner = team.clone()
    assert "Promoted v3.0.0" in flow_cli(runner, *NIGHT).stdout
    assert raw_names(runner) >= {"ann/newer.csv"}
    assert fitted_on(runner) == set(PATIENTS)

    hook.unlink()  # Had it been kept, it would drop its own v3 and forget the joiner too.
    assert "from v3.0.0" in flow_cli(killed, "rollback").stdout
    assert Registry(killed.root).versions[2].md5 == Registry(runner.root).versions[2].md5
    assert traces("kim", team.remote, killed.root) == []


def refuse_pushes(team):
    write_text(hook := team.origin / "hooks/pre-receive", "#!/bin/sh\nexit 1\n")
    hook.chmod(0o755)
    return hook


def test_unpublished_a_decision_is_not_made_and_a_withdrawal_is_not_lost(team, flow_cli):
    hook, clone = refuse_pushes(team), team.clone()
    done = flow_cli(clone, "rollback", status=2)
    assert (done.stdout, Registry(clone.root).promoted.name) == ("", "v2.0.0")
    assert "Removed" not in flow_cli(team.clone(), "forget", "bob", "--yes", status=2).stdout
    hook.unlink()
    assert "withdrawn_data" in kinds(status_of(flow_cli, team.clone(), 1))

    flow_cli(runner := team.clone(), *NIGHT)  # which finishes that
    assert team.statuses() == ["withdrawn", "withdrawn", "promoted"]
    assert traces("bob", team.remote, runner.root) == []
    assert status_of(flow_cli, team.clone())["ok"]


def test_the_flows_of_the_first_release_announce_nothing_unpublished(released, flow_cli, tmp_path):
    team = Team(tmp_path)
    team.join(released)
    team.push(released)
    refuse_pushes(team)
    change(released, ONE_MODEL | {"nightly.git_remote": "origin"})
    extend(released, "bob", DAYS + 1)
    done = flow_cli(released, *NIGHT, status=2)
    assert "git push failed" in done.stderr
    assert "v2.0.0" not in done.stdout
    assert len(Registry(released.root).versions) == 1


def test_a_fresh_clone_refuses_another_branch_and_a_reason_that_names_someone(team, flow_cli):
    git(team.origin, "branch", "feature")
    said = flow_cli(team.clone(("--depth=1", "--branch=feature")), "rollback", status=2).stderr
    assert "'feature' is checked out" in said
    said = flow_cli(team.clone(), "rollback", "--reason", "Bad for eve", status=2).stderr
    assert "names a patient" in said


def test_a_night_on_another_machine_counts_as_killed_once_it_is_silent(tmp_path):
    workspace, started = Workspace(tmp_path), now() - timedelta(hours=1)
    for minutes_ago, outcome in ((2, "running"), (6, "killed")):
        alive_at = now() - timedelta(minutes=minutes_ago)
        NightRecord(started=started, runner="elsewhere 1 0.0", alive_at=alive_at).save(workspace)
        assert last_night(workspace).outcome == outcome


def test_a_server_follows_the_remotes(team, flow_cli, tmp_path):
    clone, office, exports = team.clone(), team.clone(), Workspace(tmp_path / "exports")
    bodies = {}
    for patient in ("ann", "bob"):
        extend(exports, patient, DAYS + 1)
        bodies[patient] = body_of(exports.raw / patient / "days.csv", patient)

    def sent():
        lines = "".join(path.read_text() for path in team.remote.glob("glucast/*/served/*.jsonl"))
        return {json.loads(line)["patient"] for line in lines.splitlines()}

    with serving(clone) as server:
        assert server.health()["version"] == "v2.0.0"
        for body in bodies.values():
            server.forecast(body | {"at": "2025-01-07T12:00"})
        offsets = [entry["utc_offset_min"] for entry in ServedLog(clone.served).entries()]
        assert offsets == [9 * 60, 0]  # by a patient.yaml that was never checked out here
        eventually(lambda: sent() == {"ann", "bob"})

        runner = team.clone()
        new_export(runner, "bob")
        flow_cli(runner, *NIGHT)
        served = status_of(flow_cli, office)["served"]
        assert (served["served"], served["in_service"]["30min"]["n"]) == (2, 1)
        eventually(lambda: server.health()["version"] == "v3.0.0")

        for place in (team.origin, team.remote):
            place.rename(team.folder / "away")
            eventually(lambda: server.health()["status"] == "degraded")
            assert server.forecast(bodies["ann"])["version"] == "v3.0.0"
            (team.folder / "away").rename(place)
            eventually(lambda: server.health()["status"] == "ok")

        flow_cli(office, "forget", "bob", "--yes")
        eventually(lambda: server.health()["version"] == "pretrained")
        eventually(lambda: traces("bob", clone.root, team.remote) == [])
        server.forecast(bodies["bob"])
        server.forecast(bodies["ann"] | {"patient": "eve"})
        server.console()
    assert sent() == {"ann", "eve"}
    assert not clone.raw.exists()
