"""`make run` in a fresh clone of the last commit: the set-up, then the default pipeline.

python -m benchmarks.first_run
"""

import json
import tempfile
from pathlib import Path

from benchmarks.measure import Targets, measure


def main() -> None:
    targets = Targets()
    with tempfile.TemporaryDirectory() as scratch:
        clone = Path(scratch, "glucast")
        measure("git", "clone", "--quiet", Path(__file__).parents[1], clone)
        print(f"Set-up, s: {measure('make', '.venv/installed', cwd=clone).seconds:.0f}")
        run = measure("make", "run", cwd=clone)
        print("Models:", *json.loads((clone / "reports/metrics.json").read_text()))
        print(f"make run, GB: {run.peak_gb:.2f}")
        targets.at_most("make run after set-up, s", run.seconds, 300)
        targets.at_most("Nothing to do, s", measure("make", "run", cwd=clone).seconds, 15)
    targets.finish()


if __name__ == "__main__":
    main()
