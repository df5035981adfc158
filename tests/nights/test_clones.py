"""With sync off too, what a clone has not fetched never counts as not being there."""

import errno
import json
import shutil
from contextlib import closing
from unittest.mock import patch

import pytest

from glucast.base.files import write_json
from glucast.operations.nights.sources import add_sites_of_patients, update_patient
from glucast.operations.serving.in_service import InService
from glucast.registry.tags import Registry
from glucast.runs.session import open_session
from glucast.workspace import dvc_api
from glucast.workspace.checkout import check_out_raw_data
from glucast.workspace.git import GitError, git
from glucast.workspace.raw import track_raw_data
from glucast.workspace.results import commit_results, push_results
from glucast.workspace.store import Unavailable
from glucast.workspace.template import create_workspace
from glucast.workspace.withdrawals import Withdrawal, Withdrawals
from tests.consent.traces import traces
from tests.machines import NIGHT, Team, fitted_on, raw_names
from tests.workspaces import (
    DAYS,
    ONE_MODEL,
    call,
    change,
    extend,
    reproduce,
    stored_workspace,
    use_remote,
)

pytestmark = pytest.mark.slow


@pytest.fixture(params=["today", "v1", "v2"])
def workspace(request, tmp_path):
    """A workspace with a version in service. Those of the releases were never upgraded."""
    if request.param != "today":
        return stored_workspace(request.param, tmp_path)
    return request.getfixturevalue("promoted_workspace")


@pytest.mark.usefixtures("warm_commands")
def test_a_withdrawal_outlasts_a_missing_remote_and_a_shallow_clone(workspace, flow_cli, tmp_path):
    team, away = Team(tmp_path), tmp_path / "away"
    team.join(workspace)
    write_json(workspace.raw / "eve/patient.yaml", {"timezone": "UTC"})
    track_raw_data(workspace)
    commit_results(workspace, "Give a zone")
    team.push(workspace)
    versions = len(Registry(workspace.root).versions)

    # The remote's folder is renamed, and then an empty mount point stands in its place.
    team.remote.rename(away)
    assert "no longer holds" in flow_cli(workspace, *NIGHT, status=2).stderr
    assert not team.remote.exists()
    team.remote.mkdir()
    assert "no longer holds" in flow_cli(workspace, "forget", "bob", "--yes", status=1).stderr
    team.remote.rmdir()  # which is still empty
    away.rename(team.remote)
    flow_cli(workspace, "forget", "bob", "--yes")
    assert traces("bob", team.remote) == []
    team.push(workspace)
    call(team.clone(), "dvc", "pull")

    # A runner that has neither history, tags nor data gets two exports, one of them bob's.
    clone = team.clone()
    change(clone, ONE_MODEL | {"gate.model": "ridge"})
    for patient in ("ann", "bob"):
        extend(clone, patient, DAYS + 1)
    team.origin.rename(away)
    assert "must fetch" in flow_cli(clone, *NIGHT, status=2).stderr
    away.rename(team.origin)
    assert f"Promoted v{versions + 1}.0.0" in flow_cli(clone, *NIGHT).stdout
    assert fitted_on(clone) == {"ann", "eve"}
    assert (clone.raw / "eve/patient.yaml").is_file()
    assert Withdrawals.load(clone).covers("bob")
    assert "bob/days.csv" in flow_cli(clone, "status", status=1).stdout


def test_a_version_from_before_the_remote_is_pushed_and_is_judged_against(
    promoted_workspace, flow_cli, tmp_path
):
    workspace, team = promoted_workspace, Team(tmp_path)
    team.join(workspace)
    reproduce(workspace, {"models.ridge": {"alpha": 1e12, "personal_alpha": 1e12}})
    commit_results(workspace, "A worse model")
    git(workspace.root, "push", "origin", "HEAD")
    push_results(workspace)

    # The commits were pushed without their tags.
    clone = team.clone(options=())
    assert "git push --tags" in flow_cli(clone, "rollback", status=2).stderr
    git(workspace.root, "push", "--tags", "origin")
    assert "Refused v2.0.0" in flow_cli(clone, *NIGHT).stdout
    flow_cli(clone, "verify", "v1")

    unfetched = team.clone(options=())
    said = flow_cli(unfetched, "verify", status=2)
    assert "not fetched" in said.stderr
    assert "missing" not in said.stdout

    # A remote that has lost the version in service gets it again.
    model = team.remote / dvc_api.object_name(Registry(workspace.root).promoted.md5)
    model.unlink()
    push_results(workspace)
    assert model.is_file()


def test_a_server_in_a_clone_without_tags_fetches_the_promoted_version(
    promoted_workspace, tmp_path
):
    team = Team(tmp_path)
    team.join(promoted_workspace)
    team.push(promoted_workspace)
    with closing(InService(team.clone())) as in_service:
        assert in_service.current().model.version == "v1.0.0"
    cut_off = team.clone()
    team.origin.rename(tmp_path / "away")
    with pytest.raises(GitError, match="must fetch"):
        InService(cut_off)


@pytest.fixture
def first(tmp_path):
    """A workspace that has only raw files, pushed to the remotes in `tmp_path`."""
    workspace = create_workspace(tmp_path / "first", None, {})
    Team(tmp_path).join(workspace)
    send(workspace, {"a/1": "a", "b/1": "b", "c/1": "c", "d/1": "d"})
    return workspace


def put(workspace, files):
    for name, text in files.items():
        (workspace.raw / name).parent.mkdir(parents=True, exist_ok=True)
        (workspace.raw / name).write_text(text) if text else (workspace.raw / name).unlink()


def send(workspace, files):
    put(workspace, files)
    track_raw_data(workspace)
    commit_results(workspace, "New data")
    Team(workspace.root.parent).push(workspace)


def texts(workspace):
    return {name: (workspace.raw / name).read_text() for name in raw_names(workspace)}


@pytest.mark.usefixtures("warm_commands")
def test_raw_files_are_merged_with_those_from_elsewhere(first, tmp_path):
    team = Team(tmp_path)
    pulled, fetched = team.clone(options=()), team.clone()
    call(pulled, "dvc", "pull", "data/raw.dvc")
    call(fetched, "dvc", "fetch", "data/raw.dvc")
    put(pulled, {"a/1": None, "d/1": "d, here"})
    put(fetched, {"d/1": "d, newer"})
    check_out_raw_data(fetched)
    assert texts(fetched) == {"a/1": "a", "b/1": "b", "c/1": "c", "d/1": "d, newer"}

    send(first, {"b/1": None, "c/1": "c, there", "d/1": "d, there", "e/1": "e"})
    git(pulled.root, "pull")
    check_out_raw_data(pulled)
    both = {name: text for name, text in texts(pulled).items() if name.startswith("d/")}
    assert sorted(both.values()) == ["d, here", "d, there"]
    assert texts(pulled) == {"c/1": "c, there", "e/1": "e"} | both

    # Going back in git takes no export away.
    before = texts(first)
    git(first.root, "reset", "--hard", "HEAD~")
    track_raw_data(first)
    assert texts(first) == before


def test_going_back_to_an_earlier_set_of_files_is_a_change_like_any_other(first, tmp_path):
    before = texts(first)
    send(first, {"a/1": "a, newer", "e/1": "a bad export"})
    other = Team(tmp_path).clone(options=())
    track_raw_data(other)

    put(first, {"a/1": "a", "e/1": None})
    track_raw_data(first)
    send(first, {})
    git(other.root, "pull")
    track_raw_data(other)
    assert texts(first) == texts(other) == before

    put(first, {"e/1": "a bad export"})
    for _ in range(2):
        track_raw_data(first)
    assert "e/1" in texts(first)


def test_raw_files_that_cannot_be_fetched_are_not_dropped(first, tmp_path):
    clone = Team(tmp_path).clone()
    (clone.root / ".dvc/config.local").unlink()
    put(clone, {"a/2": "new"})
    with pytest.raises(Unavailable, match="there is no DVC remote"):
        track_raw_data(clone)
    assert git(clone.root, "status", "--porcelain") == ""

    shutil.rmtree(clone.raw)
    shutil.copytree(first.raw, clone.raw)  # the very same files, brought by hand
    track_raw_data(clone)


def test_another_remote_at_the_same_address_is_out_of_reach(first, cli, tmp_path):
    other = create_workspace(tmp_path / "other", None, {})
    use_remote(other, tmp_path / "theirs")
    push_results(other)
    (tmp_path / "remote").rename(tmp_path / "moved")
    (tmp_path / "theirs").rename(tmp_path / "remote")
    with pytest.raises(Exception, match="no longer holds"):
        push_results(first)
    use_remote(first, tmp_path / "moved")
    assert push_results(first) == 0


def test_a_remote_that_only_plain_dvc_has_pushed_to_is_missed_too(tmp_path):
    workspace = create_workspace(tmp_path / "study", None, {})
    use_remote(workspace, tmp_path / "remote")
    put(workspace, {"a/1": "a"})
    track_raw_data(workspace)
    dvc_api.push(workspace, [])
    shutil.rmtree(tmp_path / "remote")
    with pytest.raises(Exception, match="no longer holds"):
        push_results(workspace)


def test_a_site_is_known_by_the_id_and_not_by_its_folders_spelling(tiny_workspace, monkeypatch):
    workspace = tiny_workspace
    write_json(workspace.raw / "clinic%3A12/patient.yaml", {"site": {"url": "http://127.0.0.1"}})
    monkeypatch.chdir(workspace.root)

    def sites():
        with open_session() as session:
            add_sites_of_patients(session)
            return session.settings.nightly.sites

    with patch("glucast.operations.nights.sources.fetch_site", return_value=0) as fetch_site:
        update_patient(workspace, "clinic:12", sites()["clinic:12"])
    assert fetch_site.call_args.args[2] == workspace.raw / "clinic%3A12"
    Withdrawal.of("clinic:12").save(workspace)
    assert sites() == {}


def test_a_night_on_a_full_disk_shows_in_the_status(promoted_workspace, flow_cli):
    full = OSError(errno.ENOSPC, "No space left on device")
    with patch("pathlib.Path.write_bytes", side_effect=full):
        flow_cli(promoted_workspace, *NIGHT, status=2)
    status = json.loads(flow_cli(promoted_workspace, "status", "--json", status=1).stdout)
    assert [item["kind"] for item in status["attention"]] == ["night_failed"]
