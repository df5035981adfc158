"""The ensemble's whole run on 24 simulated people, and on ten times as many.

python -m benchmarks.scale
"""

import json
import tempfile
from pathlib import Path

from benchmarks.measure import GLUCAST, Cost, Targets, measure, new_workspace


def run(patients: int) -> Cost:
    with tempfile.TemporaryDirectory() as scratch:
        workspace = new_workspace(Path(scratch, "study"))
        options = [f"--set=simulator.patients={patients}", "--set=simulator.days=42"]
        cost = measure(GLUCAST, "run", "--models", "ensemble", *options, cwd=workspace)
        stages = json.loads((workspace / "reports/run.json").read_text())["stages"]
    print(f"{patients} people: {cost.seconds:.0f} s, {cost.peak_gb:.2f} GB")
    print(", ".join(f"{name} {stage['seconds']} s" for name, stage in stages.items()), flush=True)
    return cost


def main() -> None:
    small, large = run(24), run(240)
    targets = Targets()
    targets.at_most("Time, as a multiple", large.seconds / small.seconds, 12)
    targets.at_most("Memory, as a multiple", large.peak_gb / small.peak_gb, 12)
    targets.finish()


if __name__ == "__main__":
    main()
