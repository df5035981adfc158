"""`glucast inspect` on Clarity exports from 90 days to ten years: speed, and linear growth.

python -m benchmarks.inspect_speed [--years 10]
"""

import argparse
import math
from datetime import datetime, timedelta
from pathlib import Path
from tempfile import TemporaryDirectory

from benchmarks.measure import GLUCAST, Cost, Targets, measure

HEADER = (
    "Index,Timestamp (YYYY-MM-DDThh:mm:ss),Event Type,Event Subtype,Patient Info,Device Info,"
    "Source Device ID,Glucose Value (mg/dL),Insulin Value (u),Carb Value (grams),"
    "Duration (hh:mm:ss),Glucose Rate of Change (mg/dL/min),Transmitter Time (Long Integer),"
    "Transmitter ID"
)
TRANSMITTER_READINGS = 90 * 288
REPEATS = 3


def write_export(path: Path, days: int) -> Path:
    """Every cell in quotes, as Clarity's newer exports have it."""
    with path.open("w") as file:
        print(HEADER, file=file)
        for i in range(days * 288):
            time = (datetime(2015, 1, 1) + timedelta(minutes=5 * i)).isoformat()
            transmitter, age = divmod(i, TRANSMITTER_READINGS)
            glucose = round(140 + 60 * math.sin(i / 30))
            row = f"{i},{time},EGV,,,,Phone,{glucose},,,,,{300 * age},T{transmitter}"
            print('"' + row.replace(",", '","') + '"', file=file)
            if i % 96 == 0:
                print(f"{i},{time},Insulin,Fast-Acting,,,Phone,,4,,,,,", file=file)
    return path


def cost_of(folder: Path, days: int) -> Cost:
    export = write_export(folder / "export.csv", days)
    costs = [measure(GLUCAST, "inspect", export, cwd=folder) for _ in range(REPEATS)]
    cost = Cost(min(c.seconds for c in costs), max(c.peak_gb for c in costs))
    print(f"{days} days: {cost.seconds:.2f} s, {cost.peak_gb:.2f} GB", flush=True)
    return cost


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--years", type=float, default=10)
    longest = round(parser.parse_args().years * 365.25)
    middle = (90 + longest) // 2
    with TemporaryDirectory() as folder:
        short, half, whole = (cost_of(Path(folder), days) for days in (90, middle, longest))

    targets = Targets()
    targets.at_most("90 days, s", short.seconds, 2)
    # The second half of the days costs as much as the first if growth is linear, and nearly three
    # times as much if it is quadratic.
    for name in ("seconds", "peak_gb"):
        first, second, third = (getattr(cost, name) for cost in (short, half, whole))
        targets.at_most(f"second half over first, {name}", (third - second) / (second - first), 1.5)
    targets.finish()


if __name__ == "__main__":
    main()
