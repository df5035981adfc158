"""`glucast forget` in whole workspaces, with real DVC remotes, git and Prefect."""

import hashlib
import json
import shutil
import sqlite3
from contextlib import closing
from pathlib import Path
from unittest.mock import patch
from uuid import uuid4

import httpx
import pytest

from glucast.operations.consent import forgetting
from glucast.operations.consent.prefect_history import erase_text
from glucast.operations.monitoring.log import ServedLog
from glucast.operations.nights.record import last_night
from glucast.registry.gate import review_candidate
from glucast.registry.tags import Registry
from glucast.workspace import dvc_api
from glucast.workspace.git import git
from glucast.workspace.layout import Workspace
from glucast.workspace.results import commit_results, push_results
from glucast.workspace.withdrawn_files import consent_alerts
from tests.cohorts import small_cohort, write_csv
from tests.consent.traces import hashes_under, traces
from tests.nightscout_server import NightscoutServer
from tests.runs import eventually
from tests.workspaces import DAYS, ONE_MODEL, call, change, extend, reproduce, use_remote

JOINER = "quinn"
PAGE = 200  # the most items that Prefect gives at once
EMPTY_LIST = hashlib.md5(b"[]").hexdigest()  # of data/raw, as `glucast init` tracked it
# Each content of data/in_service.json, and the remote's identity, which is an empty file
ABOUT_NOBODY = {
    hashlib.md5(text.encode()).hexdigest()
    for text in (
        "",
        "null\n",
        *(f'{{\n "format_version": 2,\n "version": "v{n}.0.0"\n}}\n' for n in (1, 2)),
    )
}


def join(workspace, days=DAYS):
    record = small_cohort(4, days)[3]
    return write_csv(record, workspace.raw / JOINER / "Quinn_Example_SN123.csv")


def night(workspace):
    """A night's work without Prefect."""
    reproduce(workspace)
    commit_results(workspace, "Retrain")
    review_candidate(workspace)
    push_results(workspace)


def statuses(workspace):
    registry = Registry(workspace.root)
    return [registry.status(version) for version in registry.versions]


def stored(*folders):
    return set(hashes_under(*folders).values())


@pytest.mark.usefixtures("warm_commands")
def test_a_joiner_withdraws(promoted_workspace, flow_cli, tmp_path):
    workspace, remote = promoted_workspace, tmp_path / "remote"
    use_remote(workspace, remote)
    push_results(workspace)
    without_them = stored(workspace.root / ".dvc/cache/files")

    export = shutil.copy(join(workspace), tmp_path / "export.csv")
    change(workspace, ONE_MODEL | {"data.timezones": {JOINER: "UTC", "bob": "UTC"}})
    night(workspace)
    flow_cli(workspace, "promote", "--force", "--reason", "Whatever the gate makes of a few days")
    assert statuses(workspace) == ["retired", "promoted"]
    join(workspace, DAYS + 1)
    reproduce(workspace)  # a run that is pushed, but never committed
    dvc_api.push(workspace, [])
    shutil.rmtree(workspace.raw / JOINER)
    (workspace.root / "reports/my notes.txt").write_text("Ring quinn about the sensor.")
    for patient in (JOINER, "bob"):
        ServedLog(workspace.served).append({"patient": patient})
    site_cache = dvc_api.site_cache_folder(workspace)
    places = (workspace.root, remote, site_cache)
    assert all(traces(JOINER, place) for place in (workspace.root, remote))
    raw = hashes_under(workspace.raw)

    before = hashes_under(workspace.root / "data", workspace.root / ".dvc/cache", remote)
    listed = flow_cli(workspace, "forget", JOINER).stdout
    assert "v2.0.0 (promoted)" in listed
    assert "v1.0.0" not in listed
    assert "reports/my notes.txt" in listed
    assert "Git's history" in listed
    assert hashes_under(workspace.root / "data", workspace.root / ".dvc/cache", remote) == before

    flow_cli(workspace, "forget", JOINER, "--yes")
    (workspace.root / "reports/my notes.txt").unlink()
    assert traces(JOINER, *places) == []
    assert raw.items() <= hashes_under(workspace.raw).items()
    # What stays is what was there before they joined, and the record of the withdrawal.
    stays = stored(workspace.root / ".dvc/cache/files", remote / "files")
    assert without_them <= stays
    assert len(stays - without_them - ABOUT_NOBODY) == 2
    assert statuses(workspace) == ["retired", "withdrawn"]
    assert workspace.settings().data.timezones == {"bob": "UTC"}
    assert [entry["patient"] for entry in ServedLog(workspace.served).entries()] == ["bob"]
    shutil.rmtree(workspace.served)  # that entry is too bare for a night to score
    workspace.log("ingest").write_text("quinn/new.csv: the file is empty")
    assert "nothing is left" in flow_cli(workspace, "forget", JOINER, "--yes").stdout
    assert traces(JOINER, workspace.state) == []
    assert "withdrawn" in flow_cli(workspace, "rollback", "v2", status=2).stderr
    flow_cli(workspace, "verify", "v1")
    assert "withdrawn" in flow_cli(workspace, "lineage", "--patient", "bob").stdout
    meanwhile = flow_cli(workspace, "forecast", "data/raw/ann", "--patient", "ann", "--json")
    assert json.loads(meanwhile.stdout)["version"] == "pretrained"
    assert "since the workspace's model is withdrawn" in meanwhile.stderr

    # A machine that starts from git and the remote has the others' data, and keeps them out too.
    git(tmp_path, "clone", "--quiet", str(workspace.root), "clone")
    clone = Workspace(tmp_path / "clone")
    use_remote(clone, remote)
    call(clone, "dvc", "pull", "data/raw.dvc")
    assert sorted(hashes_under(clone.raw).values()) == sorted(hashes_under(workspace.raw).values())
    assert "withdrawn" in flow_cli(clone, "add", export, status=2).stderr

    # Their export comes back twice: under another name, and with a new day in their folder.
    shutil.rmtree(workspace.state)
    dropped = [shutil.copy(export, workspace.raw / "new [1].csv"), join(workspace, DAYS + 2)]
    extend(workspace, "bob", DAYS + 1)
    flow_cli(workspace, "schedule", "--once")
    assert statuses(workspace) == ["retired", "withdrawn", "promoted"]
    card = json.loads((workspace.model("ridge") / "model.json").read_text())
    assert set(card["patients"]) == {"ann", "bob", "eve"}
    their_bytes = {hashes_under(workspace.raw)[Path(path)] for path in dropped}
    assert their_bytes.isdisjoint(stored(workspace.root / ".dvc/cache", remote))
    assert "new [1].csv" in flow_cli(workspace, "status", status=1).stdout
    flow_cli(workspace, "verify", "v3")
    flow_cli(workspace, "rollback")
    assert Registry(workspace.root).promoted.name == "v1.0.0"

    flow_cli(workspace, "forget", JOINER, "--yes")
    assert traces(JOINER, *places) == []


def prefect_texts(api, kind):
    """Every page of them, since other tests have used the server too."""
    pages = []
    while True:
        query = {"offset": len(pages) * PAGE, "limit": PAGE}
        page = httpx.post(f"{api}/{kind}/filter", json=query, trust_env=False).raise_for_status()
        if not page.json():
            return "".join(pages)
        pages.append(page.text)


def test_a_workspace_of_the_release(released, flow_cli, prefect_env, tmp_path_factory, tmp_path):
    """Its flows put ids into Prefect. The same history is met on a server and in a file."""
    workspace, remote, api = released, tmp_path / "remote", prefect_env["PREFECT_API_URL"]
    use_remote(workspace, remote)
    with NightscoutServer(token="one that nobody has") as site:
        sites = {patient: {"url": f"{site.url}/{patient}"} for patient in ("eve", "eve-2")}
        change(workspace, ONE_MODEL | {"nightly.sites": sites, "validation.strict": True})
        # As the release committed it on each night after a promotion
        files = json.loads((workspace.reports / "validation.json").read_text())["files"]
        workspace.fingerprint("promoted").write_text(json.dumps({"files": files}))
        commit_results(workspace, "Retrain on the newest data")
        dvc_api.push(workspace, ["forecaster@v1.0.0"])
        # A night that fails on their file, and leaves reports that DVC never stored
        (workspace.raw / "eve/more.csv").write_text("cut off")
        assert "eve/more.csv" in flow_cli(workspace, "schedule", "--once", status=1).stderr
        assert "eve/more.csv" in last_night(workspace).error
        eventually(lambda: "Stage validate failed" in prefect_texts(api, "task_runs"))
        for kind in ("flow_runs", "task_runs", "logs"):  # a stage's message never gets there
            assert "eve/more.csv" not in prefect_texts(api, kind)
        assert "Stage validate failed" in prefect_texts(api, "flow_runs")
        assert traces("eve", remote)
        assert "eve: not updated" in prefect_texts(api, "logs")

        (served,) = tmp_path_factory.getbasetemp().glob("prefect[0-9]*/prefect.db")
        history = workspace.state / "prefect/prefect.db"
        history.parent.mkdir()
        with closing(sqlite3.connect(served)) as source, closing(sqlite3.connect(history)) as live:
            source.backup(live)
            live.execute("PRAGMA journal_mode = WAL")
            live.execute("DELETE FROM log WHERE message LIKE 'Finished%'")
            # As both releases stored a stage's message
            failed = "SET message = 'eve/more.csv: cut off' WHERE message LIKE '%validate failed%'"
            assert live.execute(f"UPDATE flow_run_state {failed}").rowcount
            live.commit()  # and it stays open, as under `glucast schedule`
            assert b"fetch eve" in history.read_bytes()
            live.execute("VACUUM INTO ?", [str(shared := tmp_path / "shared.db")])

            said = flow_cli(workspace, "forget", "eve", "--yes").stdout
            assert "fingerprints/promoted.json" in said.partition("Git's history")[2]
            left = b"".join(path.read_bytes() for path in history.parent.iterdir())
            assert b"fetch eve" not in left
            assert b"eve: not updated" not in left
            assert b"eve/more.csv" not in left
            assert live.execute("SELECT count(*) FROM flow_run").fetchone() >= (3,)

        # In a file that PREFECT_HOME shares with other projects, their runs keep their text.
        with closing(sqlite3.connect(shared, isolation_level=None)) as database:
            database.execute(
                "INSERT INTO log (id, name, level, flow_run_id, message, timestamp) "
                "VALUES (?, '', 20, ?, 'eve of another project', '2026-01-01')",
                [str(uuid4()), str(uuid4())],
            )
        erase_text(shared, workspace)
        for text in (b"fetch eve", b"eve: not updated", b"eve/more.csv", b"eve of another project"):
            assert (text in shared.read_bytes()) == text.endswith(b"project")
        shutil.rmtree(history.parent)
        assert "eve: not updated" not in prefect_texts(api, "logs")
        assert '"fetch eve"' not in prefect_texts(api, "task_runs")
        assert list(workspace.settings().nightly.sites) == ["eve-2"]

        # Someone puts the site back.
        change(workspace, {"nightly.sites": {"eve": sites["eve"]}})
        site.requests.clear()
        flow_cli(workspace, "schedule", "--once")
        assert site.requests == []
    assert statuses(workspace) == ["withdrawn", "promoted"]
    assert '"fetch eve"' not in prefect_texts(api, "task_runs")
    change(workspace, {"nightly.sites": {}})
    for night_record in workspace.nights.glob("*.json"):  # which rightly name eve-2
        night_record.write_text(night_record.read_text().replace("eve-2", "another"))
    assert traces("eve", workspace.root, remote) == []
    flow_cli(workspace, "rollback", "v1", status=2)
    flow_cli(workspace, "forecast", "data/raw/ann", "--patient", "ann")


def test_a_version_that_set_them_aside_stays_in_service(tiny_workspace, cli, tmp_path):
    workspace, remote = tiny_workspace, tmp_path / "remote"
    use_remote(workspace, remote)
    export = join(workspace)
    export.write_text("".join(export.read_text().splitlines(keepends=True)[:40]))
    night(workspace)
    assert traces(JOINER, workspace.reports)

    assert "v1.0.0 never saw them" in cli(workspace, "forget", JOINER, "--yes").stdout
    assert traces(JOINER, workspace.root, remote) == []
    assert statuses(workspace) == ["promoted"]
    cli(workspace, "forecast", "data/raw/ann", "--patient", "ann", "--model", "v1")
    assert "erased" in cli(workspace, "verify", "v1").stdout
    assert "v1.0.0" in cli(workspace, "lineage", "v1", "--card").stdout

    use_remote(workspace, tmp_path / "new remote")  # to which every version is pushed anew
    night(workspace)
    assert statuses(workspace) == ["promoted"]
    assert traces(JOINER, workspace.root, tmp_path / "new remote") == []


class Killed(BaseException):
    pass


def test_it_can_be_run_again_after_kills_and_a_remote_that_was_away(
    promoted_workspace, cli, tmp_path
):
    workspace, remote = promoted_workspace, tmp_path / "remote"
    use_remote(workspace, remote)
    push_results(workspace)
    of_others = stored(workspace.raw / "ann", workspace.raw / "bob")
    remove = dvc_api.Storage.remove

    def dying_after(removals):
        turns = iter(range(removals))

        def remove_or_die(storage, name):
            if next(turns, None) is None:
                raise Killed
            remove(storage, name)

        return patch.object(dvc_api.Storage, "remove", remove_or_die)

    remote.rename(tmp_path / "away")
    for kill in (
        patch.object(Registry, "withdraw", side_effect=Killed),
        dying_after(5),  # among the lists of files
        dying_after(25),  # among the files, when no list is left to name them
        patch.object(forgetting, "commit_removal", side_effect=Killed),
    ):
        with kill, pytest.raises(Killed):
            cli(workspace, "forget", "eve", "--yes")
        assert "did not finish" in consent_alerts(workspace)[-1]
    assert "'store'" in cli(workspace, "forget", "eve", "--yes", status=1).stderr
    assert traces("eve", workspace.root) == []

    (tmp_path / "away").rename(remote)
    cli(workspace, "forget", "eve", "--yes")
    assert traces("eve", workspace.root, remote) == []
    assert consent_alerts(workspace) == []
    assert statuses(workspace) == ["withdrawn"]
    assert git(workspace.root, "status", "--porcelain") == ""
    for place in (workspace.root / ".dvc/cache", remote):
        # Beside the others' raw files: the record, and their list with and without the record
        assert len(stored(place) - of_others - ABOUT_NOBODY - {EMPTY_LIST}) == 3
        assert of_others <= stored(place)
