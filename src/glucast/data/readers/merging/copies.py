"""Count a dose or meal once, however many devices, apps or exports report it.

The earliest report is kept, so a later one never changes what was known before it.
"""

from collections import Counter

import numpy as np
import pandas as pd

from glucast.base.arrays import Array
from glucast.data.readers.log import DOSES_AND_MEALS, Amounts, Kind
from glucast.data.record import Signal

SAME_RECORDER_S = 10  # nobody gives one dose twice this quickly
OTHER_RECORDER_S = 120  # one device stamps a bolus's start and another its end, by its own clock
AMOUNT_KINDS = [Kind.INSTANT, Kind.SPREAD, Kind.TAKEN_BACK]
RATE_KINDS = [Kind.RATE, Kind.PERCENT]
GIVEN_AT_ONCE = [s for s in DOSES_AND_MEALS if s not in (Signal.BASAL, Signal.TEMPORARY_BASAL)]
EXACT = ["time", "signal", "kind", "value", "duration_s"]


def without_copies(entries: pd.DataFrame, notes: Counter[str], amounts: Amounts) -> pd.DataFrame:
    """Drop repeats and copies, and sort the rest in a way that the files' order does not change."""
    entries = entries.assign(value=entries["value"].round(9))
    # Of two copies, the one that says when it was entered is kept.
    ties = ["late_s", "upload_s", "programmed", "at_limit", "offset_min", "format", "device"]
    keys = {name: _sortable(entries[name]) for name in (*EXACT, *ties, "is_test")}
    order = np.lexsort([*reversed(keys.values())])
    entries = entries.take(order).reset_index(drop=True)
    exact = np.array([keys[name][order] for name in EXACT])
    repeated = np.append(False, (exact[:, 1:] == exact[:, :-1]).all(axis=0))

    reports = _reports(entries)
    overruled = _overruled(reports)
    notes["boluses that were stopped early count as delivered, not as programmed"] += len(overruled)
    reports = reports.drop(overruled)
    copies = reports.index[_are_copies(reports)]
    dropped = repeated.copy()
    dropped[reports.index[~reports["is_rate"]]] = False
    dropped[copies] = dropped[overruled] = True
    dropped |= (entries["value"].to_numpy() == 0) & (entries["programmed"].to_numpy() > 0)

    # A pump's mode stands in every row, so counting it would count each repeated row again.
    counted = entries["signal"].isin(
        [s.value for s in Signal if s.is_amount or s is Signal.GLUCOSE]
    )
    counted &= entries["kind"] != Kind.HOUR_TOTAL
    notes["repeated readings, doses and meals were dropped"] += (dropped & repeated & counted).sum()
    text = "doses and meals that two devices or records report were counted once"
    notes[text] += (~repeated[copies]).sum()
    _warn_of_disagreements(reports.drop(copies), amounts)
    return entries[~dropped]


def _sortable(column: pd.Series) -> Array:
    """Give numbers that sort as the column does, with missing values last and equal."""
    if isinstance(column.dtype, pd.CategoricalDtype):
        return column.cat.codes.to_numpy()
    if column.dtype.kind == "M":
        return column.to_numpy().astype("int64")
    if column.dtype.kind in "biuf":
        return np.nan_to_num(column.to_numpy(float), nan=np.inf, posinf=np.inf)
    return pd.factorize(column, sort=True, use_na_sentinel=False)[0]


def _reports(entries: pd.DataFrame) -> pd.DataFrame:
    """Select the doses, meals and timed rates, each with a number for who recorded it."""
    rows = entries[
        entries["signal"].isin(DOSES_AND_MEALS) & entries["kind"].isin(AMOUNT_KINDS + RATE_KINDS)
    ]
    is_rate = rows["kind"].isin(RATE_KINDS)
    return pd.DataFrame(
        {
            "at_s": rows["time"].to_numpy().astype("int64"),
            "recorder": rows.groupby(["format", "device"], dropna=False).ngroup(),
            "signal": rows["signal"],
            "value": rows["value"].round(2),
            "programmed": rows["programmed"].round(2),
            "is_rate": is_rate,
            "rate_lasts_min": (rows["duration_s"] / 60).round().where(is_rate, 0).fillna(-1),
        }
    )


def _overruled(reports: pd.DataFrame) -> list[int]:
    """Find each recorder's report of the programmed amount of a bolus that was stopped early."""
    found: set[int] = set()
    at_s = reports["at_s"].to_numpy()
    for _, stopped in reports[reports["programmed"] > reports["value"]].iterrows():
        window = stopped["at_s"] + np.array([-OTHER_RECORDER_S, OTHER_RECORDER_S + 1])
        near = reports.iloc[slice(*np.searchsorted(at_s, window))]
        near = near[near["signal"] == stopped["signal"]]
        # A recorder that knows the delivered amount means a new bolus by the programmed one.
        informed = near["recorder"][near["value"] == stopped["value"]]
        apart_s = (near["at_s"] - stopped["at_s"]).abs()
        is_same = ~near["recorder"].isin(informed) | (apart_s <= SAME_RECORDER_S)
        apart_s = apart_s[is_same & (near["value"] == stopped["programmed"])]
        nearest_s = apart_s.groupby(near["recorder"]).transform("min")
        found.update(apart_s.index[apart_s <= nearest_s + SAME_RECORDER_S])
    return sorted(found)


def _are_copies(reports: pd.DataFrame) -> Array:
    """Mark each report of an amount that an earlier report has already given.

    A dose takes one report from each recorder. So two equal doses a minute apart both stay,
    whether one recorder reports them or several do.
    """
    is_copy = np.zeros(len(reports), bool)
    if reports["value"].is_unique:
        return is_copy
    alike = reports.groupby(["signal", "value", "is_rate", "rate_lasts_min"]).ngroup()
    times = reports["at_s"].groupby(alike)
    is_close = (times.diff() <= OTHER_RECORDER_S) | (times.diff(-1) >= -OTHER_RECORDER_S)
    # A pump may set a rate again at once, and a table may give basal second by second.
    again_s = np.where(reports["signal"].isin(GIVEN_AT_ONCE), SAME_RECORDER_S, 0)
    rows = reports[["at_s", "recorder"]].assign(again=again_s, alike=alike, row=range(len(reports)))
    # For each amount, its recent doses: when each recorder reported that dose.
    recent: dict[int, list[dict[int, int]]] = {}
    for at_s, recorder, within_s, amount, row in rows[is_close].itertuples(index=False):
        doses = [d for d in recent.get(amount, ()) if at_s - min(d.values()) <= OTHER_RECORDER_S]
        if any(at_s - dose.get(recorder, -np.inf) <= within_s for dose in doses):
            is_copy[row] = True
        elif dose := next((dose for dose in doses if recorder not in dose), None):
            dose[recorder], is_copy[row] = at_s, True
        else:
            doses.append({recorder: at_s})
        recent[amount] = doses
    return is_copy


def _warn_of_disagreements(reports: pd.DataFrame, amounts: Amounts) -> None:
    """Warn where two recorders give different amounts at one moment, which may be one dose."""
    if reports["recorder"].nunique() < 2:
        return
    for signal, what, unit in ((Signal.BOLUS, "boluses", "U"), (Signal.CARBS, "meals", "g")):
        rows = reports[(reports["signal"] == signal.value) & (reports["value"] > 0)]
        doubtful = (rows["at_s"].diff() <= SAME_RECORDER_S) & (rows["recorder"].diff() != 0)
        text = f"{what} count beside another device's different amount, and may be the same ones"
        amounts.add(text, rows["value"][doubtful], unit)
