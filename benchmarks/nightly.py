"""On AZT1D, the night with one patient's new day, against the first night, which fits everything.

python -m benchmarks.nightly PATH/TO/azt1d [MODEL,MODEL,...]
"""

import sys
import tempfile
from pathlib import Path

import pandas as pd

from benchmarks.measure import GLUCAST, Targets, azt1d_copy, measure, new_workspace
from glucast.settings.edit import edited

MODELS = "persistence,ridge,dilated_rnn"
DAY = pd.Timedelta(days=1)
TEST_DAYS, VALIDATION_DAYS = 7, 4


def times_in(file: Path) -> pd.Series:
    return pd.to_datetime(pd.read_csv(file, usecols=["EventDateTime"])["EventDateTime"])


def cutoff_for(ends: list[pd.Timestamp]) -> pd.Timestamp:
    """The latest date that is before the last record's test part, and inside no other's."""
    margin = (TEST_DAYS + 1) * DAY
    cutoff = (max(ends) - DAY - margin).normalize()
    while any(end - margin < cutoff <= end for end in ends):
        cutoff -= DAY
    return cutoff


def main(azt1d: Path, models: str = MODELS) -> None:
    targets = Targets()
    with tempfile.TemporaryDirectory() as scratch:
        workspace = new_workspace(Path(scratch, "study"), azt1d_copy(azt1d, Path(scratch, "data")))
        ends = {file: times_in(file).max() for file in workspace.glob("data/raw/**/Subject*.csv")}
        cutoff = cutoff_for(list(ends.values()))
        changes = {
            "pipeline.models": models.split(","),
            "split.test_days": TEST_DAYS,
            "split.validation_days": VALIDATION_DAYS,
            "split.population_cutoff": f"{cutoff:%Y-%m-%d}",
        }
        params = workspace / "params.yaml"
        params.write_text(edited(params.read_text(), changes))

        # The record that ends last loses its last day for the first night.
        file = max(ends, key=ends.get)
        whole = file.read_bytes()
        header, *rows = whole.splitlines(keepends=True)
        is_old = times_in(file) <= ends[file] - DAY
        file.write_bytes(
            header + b"".join(row for row, old in zip(rows, is_old, strict=True) if old)
        )
        full = measure(GLUCAST, "schedule", "--once", cwd=workspace)
        fits = set(workspace.glob(".glucast/fits/*/*"))

        file.write_bytes(whole)
        night = measure(GLUCAST, "schedule", "--once", cwd=workspace)
        refits = set(workspace.glob(".glucast/fits/*/*")) - fits

    print(f"Cut-off {cutoff:%Y-%m-%d}; a new day for {file.stem}")
    print(f"Full run: {full.seconds:.0f} s, {len(fits)} personal fits, {full.peak_gb:.2f} GB")
    print(f"New day: {night.seconds:.0f} s, {len(refits)} personal fits")
    targets.at_most("Refits for each model", len(refits) / len(models.split(",")), 1)
    targets.at_most("New day, as a share of the full run", night.seconds / full.seconds, 1 / 3)
    targets.finish()


if __name__ == "__main__":
    main(Path(sys.argv[1]), *sys.argv[2:])
