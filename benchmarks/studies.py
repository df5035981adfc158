"""Each study at its quick size, and the audit, on the data that docs/studies.md reports on.

Usage: python -m benchmarks.studies DATA, where DATA holds azt1d/, t1d_uom/, shanghai_t1dm/ and
d1namo/. It takes about an hour of CPU time.
"""

import shutil
import sys
import tempfile
from pathlib import Path

from benchmarks.measure import GLUCAST, Targets, azt1d_copy, measure, new_workspace

RUNS = {"T1D-UOM": ("kalman", "absorption"), "AZT1D": ("wavelet", "dilated", "narx")}
WITH_FINGER_STICKS = ("shanghai_t1dm", "d1namo")


def main(data: Path) -> None:
    targets = Targets()
    with tempfile.TemporaryDirectory() as folder:
        scratch = Path(folder)
        for name in ("t1d_uom", *WITH_FINGER_STICKS):
            shutil.copytree(data / name, scratch / "mixed" / name, copy_function=shutil.copyfile)
        sources = {
            "T1D-UOM": scratch / "mixed",
            "AZT1D": azt1d_copy(data / "azt1d", scratch / "data"),
        }
        for source, studies in RUNS.items():
            workspace = new_workspace(scratch / source, sources[source])
            for study in studies:
                cost = measure(GLUCAST, "study", study, cwd=workspace)
                targets.at_most(f"{study} on {source}, minutes", cost.seconds / 60, 30)
        cost = measure(GLUCAST, "audit", cwd=scratch / "AZT1D")
        targets.at_most("audit on AZT1D, seconds", cost.seconds, 60)
    targets.finish()


if __name__ == "__main__":
    main(Path(sys.argv[1]).resolve())
