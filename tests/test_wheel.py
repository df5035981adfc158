"""The built package, installed in an environment of its own and used from outside the checkout."""

import os
import subprocess
import sys
import venv
import zipfile
from pathlib import Path

from glucast.files import read_json
from glucast.workspace.git import git
from tests.cohorts import small_cohort, write_csv

ROOT = Path(__file__).parents[1]


def check(*words, **options):
    done = subprocess.run([str(word) for word in words], capture_output=True, text=True, **options)
    assert done.returncode == 0, done.stdout + done.stderr
    return done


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
    for number, record in enumerate(small_cohort(2, 4)):
        write_csv(record, outer / "exports" / f"person {number}.csv")
    git(outer, "init")
    no_identity = {"GIT_CONFIG_GLOBAL": os.devnull, "GIT_CONFIG_NOSYSTEM": "1"}
    env = {"PATH": os.defpath, "HOME": str(Path.home()), **no_identity}
    glucast, study = environment / "bin/glucast", outer / "my study"
    check(glucast, "init", "my study", "--data", "exports", cwd=outer, env=env)
    done = check(glucast, "run", "--models", "persistence,ridge", cwd=study, env=env)

    assert done.stderr == ""
    assert set(read_json(study / "reports/metrics.json")) == {"persistence", "ridge"}
    assert git(study, "rev-parse", "--show-toplevel") == str(study)
    assert git(outer, "ls-files") == ""
    again = check(environment / "bin/python", "-m", "dvc", "repro", cwd=study, env=env)
    assert again.stdout.count("Running stage") == 1  # the fingerprints
