"""How fast a forecast answers, and whether it is the one that was scored.

python -m benchmarks.forecast_speed WORKSPACE [--model NAME]

WORKSPACE is a finished one with raw files. The patient with the most readings is used.
"""

import argparse
import time
from contextlib import chdir
from os.path import commonpath
from pathlib import Path
from statistics import median

import numpy as np
import pandas as pd

import glucast
from benchmarks.measure import GLUCAST, Targets, measure
from glucast.files import read_json
from glucast.workspace.layout import Workspace

COMMANDS = 5
ORIGINS = 50


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("workspace", type=Path)
    parser.add_argument("--model", help="by default the promoted version, which must be the latest")
    options = parser.parse_args()
    workspace = Workspace.find(options.workspace)
    patients = read_json(workspace.reports / "validation.json")["patients"]
    patient = max((p for p in patients if p["used"]), key=lambda p: p["readings"])
    files = patient["files"]
    path = workspace.raw / commonpath(files) if files else workspace.records

    command = [GLUCAST, "forecast", path, "--patient", patient["id"]]
    command += ["--model", options.model] if options.model else []
    seconds = [measure(*command, cwd=workspace.root).seconds for _ in range(COMMANDS)]

    with chdir(workspace.root):
        record = glucast.read(path, patient["id"])
        model = glucast.load_model(options.model)
    print(f"{model!r}, {patient['id']}, {patient['readings']:,} readings")
    scored = pd.read_parquet(workspace.forecasts(model.name))
    scored = scored[scored["patient"] == patient["id"]]
    origins = scored["origin"].drop_duplicates()
    model.forecast(record)  # the first call builds the network from its weights
    milliseconds, differences = [], []
    for origin in origins.sample(min(ORIGINS, len(origins)), random_state=0):
        start = time.perf_counter()
        made = model.forecast(record, origin)
        milliseconds.append(1000 * (time.perf_counter() - start))
        expected = scored.loc[scored["origin"] == origin, ["forecast", "lower", "upper"]]
        found = [(point.forecast, point.lower, point.upper) for point in made.forecasts]
        differences.append(np.abs(expected.to_numpy()[: len(found)] - found).max())

    targets = Targets()
    targets.at_most(f"glucast forecast, median of {COMMANDS} (s)", median(seconds), 3)
    targets.at_most(f"loaded model, median of {len(milliseconds)} (ms)", median(milliseconds), 50)
    targets.at_most("largest difference from the scored forecast (mg/dL)", max(differences), 0.01)
    targets.finish()


if __name__ == "__main__":
    main()
