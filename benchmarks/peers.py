"""The ensemble beside neuralforecast and LightGBM on AZT1D: the same split, the same points.

python -m benchmarks.peers PATH/TO/azt1d [PEER_VENV]

The peers are installed apart from glucast, by default in `.venv-peers`.
"""

import json
import subprocess
import sys
import tempfile
from pathlib import Path

import numpy as np
import pandas as pd

from benchmarks.measure import GLUCAST, Targets, azt1d_copy, fit_seconds, measure, new_workspace
from glucast.settings.inputs import InputSettings
from glucast.signals.build import build_inputs
from glucast.signals.timeline import Part, Timeline, load_timelines
from glucast.workspace.layout import Workspace

REQUIREMENTS = ("torch==2.13.0", "neuralforecast==3.3.0", "lightgbm==4.7.0", "pyarrow")
PEERS = ("MLP", "LightGBM", "NHITS")
SIGNALS = ("bolus", "carbs", "insulin_on_board", "carbs_on_board", "time_of_day")
COLUMNS = ("glucose", *SIGNALS[:-1], "sine", "cosine")


def peer_python(venv: Path) -> Path:
    python = venv / "bin/python"
    if not python.exists():
        subprocess.run([sys.executable, "-m", "venv", venv], check=True)
    subprocess.run([python, "-m", "pip", "install", "--quiet", *REQUIREMENTS], check=True)
    return python


def slots_of(timeline: Timeline) -> pd.DataFrame:
    history = build_inputs(timeline, InputSettings(history=SIGNALS)).history
    return pd.DataFrame(history, columns=COLUMNS).assign(
        patient=timeline.patient,
        slot=np.arange(len(timeline)),
        part=timeline.part,
        real=np.isfinite(timeline.glucose_mg_dl),
    )


def rmse(
    forecasts: pd.DataFrame, timelines: list[Timeline], horizon_min: int, points: int
) -> float:
    """Averaged over patients. The peer must have a forecast at each point that we scored."""
    errors = []
    for timeline in timelines:
        origins = timeline.origins(Part.TEST)
        own = forecasts[forecasts["patient"] == timeline.patient].set_index("slot")
        readings = np.r_[timeline.glucose_mg_dl, np.full(24, np.nan)][origins + horizon_min // 5]
        errors.append((own.loc[origins, f"{horizon_min}min"] - readings).dropna())
    if sum(map(len, errors)) != points:
        sys.exit("A peer was not scored on the same points.")
    return float(np.mean([np.sqrt(np.mean(error**2)) for error in errors]))


def main(azt1d: Path, venv: Path = Path(".venv-peers")) -> None:
    python = peer_python(venv.absolute())
    with tempfile.TemporaryDirectory() as name:
        scratch = Path(name)
        workspace = new_workspace(scratch / "study", azt1d_copy(azt1d, scratch / "data"))
        ours = measure(GLUCAST, "run", "--models", "ensemble", cwd=workspace)
        metrics = json.loads((workspace / "reports/metrics.json").read_text())["ensemble"]
        seconds = {"ensemble": fit_seconds(workspace, "ensemble")}

        def row(model: str, errors: list[float], peak_gb: float) -> None:
            figures = " | ".join(f"{error:.2f}" for error in errors)
            print(f"| {model} | {figures} | {seconds[model]:.0f} | {peak_gb:.2f} |", flush=True)

        print("| Model | RMSE 30 | RMSE 60 | Fit, s | Peak, GB |")
        row("ensemble", [metrics[f"{h}min"]["rmse"] for h in (30, 60)], ours.peak_gb)
        timelines = list(load_timelines(Workspace(workspace).timelines))
        pd.concat(map(slots_of, timelines)).to_parquet(scratch / "slots.parquet", index=False)
        for peer in PEERS:
            cost = measure(python, Path(__file__).with_name("peer_fits.py"), peer, cwd=scratch)
            forecasts = pd.read_parquet(scratch / f"{peer}.parquet")
            seconds[peer] = forecasts["fit_seconds"].iloc[0]
            errors = [rmse(forecasts, timelines, h, metrics[f"{h}min"]["n"]) for h in (30, 60)]
            row(peer, errors, cost.peak_gb)

    targets = Targets()
    targets.at_most("Fit against neuralforecast's MLP, s", seconds["ensemble"], seconds["MLP"])
    targets.at_most("Whole run, GB", ours.peak_gb, 3)
    print(f"Whole run, s: {ours.seconds:.0f}")
    targets.finish()


if __name__ == "__main__":
    main(*map(Path, sys.argv[1:]))
