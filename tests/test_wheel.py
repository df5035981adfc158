"""The built package, installed in an environment of its own and used from outside the checkout."""

import os
import shutil
import sqlite3
import subprocess
import sys
import venv
import zipfile
from contextlib import closing
from pathlib import Path

import pytest

from glucast.base.files import read_json, write_text
from glucast.workspace.git import git
from tests.cohorts import small_cohort, write_csv, write_event_log

ROOT = Path(__file__).parents[1]


def check(*words, **options):
    done = subprocess.run([str(word) for word in words], capture_output=True, text=True, **options)
    assert done.returncode == 0, done.stdout + done.stderr
    return done


@pytest.mark.slow
def test_init_and_run_from_the_wheel(tmp_path):
    check(sys.executable, "-m", "build", "--no-isolation", "--outdir", tmp_path, ROOT)
    (wheel,) = tmp_path.glob("*.whl")
    top_level = {name.partition("/")[0] for name in zipfile.ZipFile(wheel).namelist()}
    assert {name for name in top_level if not name.endswith(".dist-info")} == {"glucast"}

    environment = tmp_path / "an environment"
    venv.create(environment, symlinks=True)
    pip = (sys.executable, "-m", "pip", "--python", environment / "bin/python")
    check(*pip, "install", "--no-deps", "--no-index", wheel)
    # It borrows this environment's libraries. Its own glucast comes first on the path.
    (site,) = environment.glob("lib/python*/site-packages")
    (site / "borrowed.pth").write_text("\n".join(p for p in sys.path if "site-packages" in p))

    outer = tmp_path / "another repository"
    first, second = small_cohort(2, 6)
    write_csv(first, outer / "exports/person 1.csv")
    write_event_log(second, outer / "exports/person 2.csv")
    git(outer, "init")
    no_identity = {"GIT_CONFIG_GLOBAL": os.devnull, "GIT_CONFIG_NOSYSTEM": "1"}
    env = {"PATH": os.defpath, "HOME": str(Path.home()), **no_identity}
    glucast, study = environment / "bin/glucast", outer / "my study"
    check(glucast, "init", "my study", "--data", "exports", cwd=outer, env=env)
    # The metric is installed, as a package of its own. The other examples are in the workspace.
    shutil.copytree(
        ROOT / "examples/plugins", study / "plugins", ignore=shutil.ignore_patterns("__*")
    )
    (study / "plugins/example_metric.py").rename(site / "agreement.py")
    write_text(site / "agreement-1.0.dist-info/METADATA", "Name: agreement\nVersion: 1.0\n")
    write_text(
        site / "agreement-1.0.dist-info/entry_points.txt", "[glucast.plugins]\nnear = agreement\n"
    )
    signal = "models.ridge.inputs.context=[time_of_day, example_signal]"
    done = check(
        glucast, "run", "--models", "ridge,example_model", "--set", signal, cwd=study, env=env
    )

    assert done.stderr == ""
    with closing(sqlite3.connect(study / ".glucast/prefect/prefect.db")) as history:
        states = dict(history.execute("SELECT name, state_type FROM task_run"))
    assert set(states.values()) == {states["report"]} == {"COMPLETED"}  # also the last batch
    metrics = read_json(study / "reports/metrics.json")
    assert set(metrics) == {"ridge", "example_model"}
    assert all(50 < model["30min"]["near"] <= 100 for model in metrics.values())
    patients = read_json(study / "reports/validation.json")["patients"]
    assert [patient["format"] for patient in patients] == ["table", "example_format"]
    check(glucast, "promote", cwd=study, env=env)
    assert git(study, "rev-parse", "--show-toplevel") == str(outer)
    assert {name.partition("/")[0] for name in git(outer, "ls-files").splitlines()} == {
        ".github",
        "my study",
    }
    again = check(environment / "bin/python", "-m", "dvc", "repro", cwd=study, env=env)
    assert again.stdout.count("Running stage") == 1  # the fingerprints
