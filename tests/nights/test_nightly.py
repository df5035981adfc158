"""`glucast schedule`, through a real Prefect server, DVC remote and Nightscout site."""

import re
from datetime import datetime

import pytest

from glucast.base.files import read_json, write_json
from glucast.base.settings.base import parse
from glucast.base.settings.nightly import NightlySettings
from glucast.data.readers import nightscout_site
from glucast.data.record import Signal
from glucast.errors import SettingsError
from glucast.registry.tags import Registry
from glucast.workspace.git import git
from glucast.workspace.layout import Workspace
from tests.cohorts import small_cohort
from tests.nightscout_server import NightscoutServer
from tests.runs import ask_prefect, said_to_run
from tests.workspaces import DAYS, call, change, run_in_process

TOKEN = "reader-0a1b2c3d4e5f"
READINGS_A_DAY = 288


def fits(workspace):
    """Each remembered fit. One that is written again gets a new inode."""
    return {path: path.stat().st_ino for path in (workspace.state / "fits/ridge").iterdir()}


def model_card(workspace):
    return read_json(workspace.model("ridge") / "model.json")


def forecast(workspace):
    words = ("forecast", "data/raw/ann", "--patient", "ann", "--at", "2025-01-06 12:00", "--json")
    return run_in_process(workspace, *words).stdout


@pytest.mark.usefixtures("warm_commands")
def test_a_first_night_and_three_more(tiny_workspace, flow_cli, prefect_env, tmp_path, monkeypatch):
    workspace = tiny_workspace
    events = small_cohort(4, DAYS + 1)[3].events
    readings = events.loc[events["signal"] == Signal.GLUCOSE, "value"].round().tolist()

    monkeypatch.setenv("KIM_TOKEN", TOKEN)
    monkeypatch.setattr(nightscout_site, "WAITS_S", (0, 0))

    def night():
        done = flow_cli(workspace, "schedule", "--once")
        assert done.stderr == ""
        assert TOKEN not in done.stdout
        assert git(workspace.root, "status", "--porcelain") == ""
        return done.stdout

    with NightscoutServer(TOKEN, page_limit=500) as site, NightscoutServer() as refusing:
        site.add_readings(datetime(2025, 1, 1), readings[:-READINGS_A_DAY])
        refusing.token = "one that nobody has"
        settings = {"timezone": "UTC", "site": {"url": site.url, "token_env": "KIM_TOKEN"}}
        write_json(workspace.raw / "kim/patient.yaml", settings)
        sites = {"lee": {"url": refusing.url}}  # in params.yaml, as release 0.1 had them
        split = {"test_days": 1, "validation_days": 1, "population_cutoff": "2025-01-05"}
        change(workspace, {"nightly.sites": sites, "data.timezone": "UTC", "split": split})
        call(workspace, "dvc", "remote", "add", "--default", "store", tmp_path / "remote")

        said = night()
        assert "lee: not updated" in said
        assert "params.yaml is committed to git, and with it the patients' ids" in said
        assert set(model_card(workspace)["patients"]) == {"ann", "bob", "eve", "kim"}
        assert Registry(workspace.root).promoted.name == "v1.0.0"

        # Nothing new, and the site is down.
        before, card, site.down = fits(workspace), model_card(workspace), True
        said = night()
        assert "kim: not updated" in said
        assert said_to_run(said) == set()
        assert "kim: not updated" in flow_cli(workspace, "status").stdout
        assert len(Registry(workspace.root).versions) == 1

        # One patient's new day.
        site.down = False
        site.add_readings(datetime(2025, 1, 1 + DAYS), readings[-READINGS_A_DAY:])
        said = night()
        assert f"kim: {READINGS_A_DAY} new items" in said
        assert not {stage for stage in said_to_run(said) if stage.startswith("train")}
        assert len(fits(workspace).items() - before.items()) == 1
        patients = model_card(workspace)["patients"]
        assert [name for name in patients if patients[name] != card["patients"][name]] == ["kim"]

        # A worse candidate.
        promoted, answer = Registry(workspace.root).promoted, forecast(workspace)
        change(workspace, {"models.ridge": {"alpha": 1e6, "personal_alpha": 1e9}})
        assert "refused" in night().lower()
        assert (
            Registry(workspace.root).promoted == promoted != Registry(workspace.root).versions[-1]
        )

    git(tmp_path, "clone", str(workspace.root), "clone")
    clone = Workspace(tmp_path / "clone")
    call(clone, "dvc", "pull")
    assert forecast(workspace) == forecast(clone) == answer

    files = (path for path in workspace.root.rglob("*") if path.is_file())
    assert not [path for path in files if TOKEN.encode() in path.read_bytes()]
    assert not re.findall(rf"{TOKEN}|\bkim\b", git(workspace.root, "log", "--all", "--patch"))
    assert TOKEN not in str([ask_prefect(prefect_env, kind) for kind in ("logs", "task_runs")])


@pytest.mark.parametrize(
    ("option", "value", "key"),
    [("--cron", "at night", "nightly.cron"), ("--timezone", "Mars/Olympus", "nightly.timezone")],
)
def test_a_bad_schedule_is_refused(tiny_workspace, flow_cli, option, value, key):
    done = flow_cli(tiny_workspace, "schedule", option, value, status=2)
    assert key in done.stderr


@pytest.mark.parametrize(
    "sites",
    [
        {"kim": f"https://localhost/?token={TOKEN}"},
        {"kim": {"url": f"https://localhost/?token={TOKEN}"}},
        {"kim": {"url": f"https://{TOKEN}@localhost"}},
        {"kim": {"url": "https://localhost", "token_env": TOKEN}},
        {"kim": {"url": "https://localhost", "token": TOKEN}},
        {"../kim": {"url": "https://localhost"}},
    ],
)
def test_a_token_or_a_path_in_the_settings_is_refused_and_not_repeated(sites):
    with pytest.raises(SettingsError, match=r"nightly\.sites") as refused:
        parse(NightlySettings, {"sites": sites}, "nightly")
    assert TOKEN not in str(refused.value)
