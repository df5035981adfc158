"""Each study at its quick size, and the audit, on the data that docs/studies.md reports on.

Usage: python -m benchmarks.studies DATA, where DATA holds azt1d/ and t1d_uom/.
"""

import sys
import tempfile
from pathlib import Path

from benchmarks.measure import GLUCAST, Targets, azt1d_copy, measure, new_workspace
from glucast.settings.edit import edited

RUNS = {
    "T1D-UOM": ("kalman", "absorption"),
    "AZT1D": ("wavelet", "dilated", "narx"),
    "simulated": ("dilated",),
}


def main(data: Path) -> None:
    targets = Targets()
    with tempfile.TemporaryDirectory() as folder:
        scratch = Path(folder)
        sources = {
            "T1D-UOM": data / "t1d_uom",
            "AZT1D": azt1d_copy(data / "azt1d", scratch / "data"),
            "simulated": None,
        }
        for source, studies in RUNS.items():
            workspace = new_workspace(scratch / source, sources[source])
            params = workspace / "params.yaml"
            params.write_text(edited(params.read_text(), {"simulator.days": 360}))
            for study in studies:
                cost = measure(GLUCAST, "study", study, cwd=workspace)
                targets.at_most(f"{study} on {source}, minutes", cost.seconds / 60, 20)
        cost = measure(GLUCAST, "audit", cwd=scratch / "AZT1D")
        targets.at_most("audit on AZT1D, seconds", cost.seconds, 60)
    targets.finish()


if __name__ == "__main__":
    main(Path(sys.argv[1]).resolve())
