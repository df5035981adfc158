"""The manual's commands and examples work, its links lead somewhere, and it is up to date."""

import json
import os
import re
import runpy
import shlex
import socket
import subprocess
from pathlib import Path

import numpy as np
import pytest
from scipy.signal import lfilter

from glucast.plugins import check_plugin
from glucast.workspace.layout import Workspace
from tests.cohorts import small_cohort, write_csv
from tests.workspaces import BIN, HUNG_AFTER_S, change, start

ROOT = Path(__file__).parents[1]
PAGES = {
    path.stem: path
    for path in (ROOT / "README.md", ROOT / "CONTRIBUTING.md", *sorted(ROOT.glob("docs/*.md")))
}
# These take many minutes, install things or need real data, so only their names are checked.
SLOW = ("make ", "python -m benchmarks.", ". .venv/")
DVC_VIEWS = ("dvc dag", "dvc exp show")  # hundreds of columns wide, without the manual's options


def blocks(page, language):
    return re.findall(rf"^```{language}\n(.*?)^```", PAGES[page].read_text(), re.M | re.S)


def commands(page):
    return [line for block in blocks(page, "sh") for line in block.splitlines() if line]


@pytest.mark.parametrize("page", PAGES)
def test_links_lead_somewhere(page):
    for file, anchor in re.findall(r"\]\((?!http)([^)#]*)#?([^)]*)\)", PAGES[page].read_text()):
        target = PAGES[page].parent / file if file else PAGES[page]
        assert target.exists(), file
        if anchor:
            headings = re.findall(r"^#+ (.*)", target.read_text(), re.M)
            assert anchor in [re.sub(r"[^\w -]", "", h).lower().replace(" ", "-") for h in headings]


def test_the_settings_page_is_the_schema():
    page = runpy.run_path(str(ROOT / "docs/make_settings.py"))["page"]()
    assert PAGES["settings"].read_text() == page, "run `python docs/make_settings.py`"


def test_the_slow_commands_exist_and_each_table_of_results_has_one():
    for line in (line for page in PAGES for line in commands(page)):
        words = shlex.split(line, comments=True)
        if line.startswith("make "):
            subprocess.run(
                ["make", "--dry-run", words[1]], cwd=ROOT, check=True, capture_output=True
            )
        elif line.startswith("python -m benchmarks."):
            assert callable(runpy.run_module(words[2])["main"])
    for section in PAGES["results"].read_text().split("\n## ")[1:]:
        assert "python -m benchmarks." in section, section.splitlines()[0]


@pytest.mark.parametrize(
    "page", [page for page in PAGES if any(not line.startswith(SLOW) for line in commands(page))]
)
@pytest.mark.usefixtures("warm_commands")
def test_a_pages_commands_run_in_order(page, tiny_workspace, tmp_path, flow_cli, request):
    """From a finished workspace, or an empty folder for a page that makes its own."""
    lines = [line for line in commands(page) if not line.startswith(SLOW)]
    is_new = page == "README" or any(line.startswith("glucast init") for line in lines)
    folder = tmp_path if is_new else tiny_workspace.root
    (record,) = small_cohort(1, 14 if page == "tutorial" else 6)
    if page == "tutorial":
        record = as_a_real_sensor(record)
    for export in ("export.csv", "exports/sim-1.csv"):
        write_csv(record, folder / export)
    script = "\n".join(lines).replace("8000", str(free_port()))
    for line in (script if is_new else script.replace("sim-1", "ann")).splitlines():
        program, *words = shlex.split(line, comments=True)
        if program == "cd":
            folder /= words[0]
            change(Workspace(folder), {"simulator.patients": 3})  # which is quicker
        elif line.endswith("&"):
            request.addfinalizer(start(folder, program, *words[:-1]).kill)
        elif program == "glucast" and not re.search("[|>]", line):
            flow_cli(folder, *words)  # in this process, which saves seconds each time
        else:
            said = run_in_bash(line, folder)
            assert program != "curl" or json.loads(said)["version"] == "v1.0.0"
            if line.startswith(DVC_VIEWS):
                assert max(map(len, said.splitlines())) <= 100, said


def as_a_real_sensor(record):
    """The simulator's people are twice as predictable as real ones, whom the tutorial is for.

    This wander brings persistence's error near the 23 mg/dL that it has on AZT1D.
    """
    is_reading = record.events["signal"] == "glucose_mg_dl"
    steps_mg_dl = np.random.default_rng(0).normal(0, 7, is_reading.sum())
    wander_mg_dl = lfilter([1], [1, -0.97], steps_mg_dl)
    values = record.events.loc[is_reading, "value"] + wander_mg_dl
    record.events.loc[is_reading, "value"] = values.clip(40, 400).round()
    return record


def free_port():
    with socket.create_server(("127.0.0.1", 0)) as listening:
        return listening.getsockname()[1]


def run_in_bash(script, folder):
    identity = {
        f"GIT_{who}_{what}": "test" for who in ("AUTHOR", "COMMITTER") for what in ("NAME", "EMAIL")
    }
    result = subprocess.run(
        ["bash", "-euxc", script],
        cwd=folder,
        env=os.environ | identity | {"PATH": f"{BIN}{os.pathsep}{os.environ['PATH']}"},
        capture_output=True,
        text=True,
        timeout=HUNG_AFTER_S,
    )
    assert result.returncode == 0, result.stdout + result.stderr
    assert "Traceback" not in result.stderr
    return result.stdout


def test_the_python_example_forecasts(tiny_workspace, monkeypatch):
    monkeypatch.chdir(tiny_workspace.root)
    names = {}
    exec(blocks("forecasting", "python")[0].replace("sim-1", "ann"), names)
    assert [point.horizon_min for point in names["forecast"].forecasts] == [15, 30, 45, 60]


@pytest.mark.slow
def test_the_example_network_keeps_the_contract(tmp_path):
    (tmp_path / "linear.py").write_text(blocks("extending", "python")[0])
    check_plugin(tmp_path / "linear.py")
