"""Named columns of text, and their reading as times, numbers and glucose."""

import re
import unicodedata
from collections import Counter
from collections.abc import Sequence
from dataclasses import dataclass, field, replace
from functools import lru_cache
from typing import Self, TypeAlias

import pandas as pd

from glucast.base.settings.data import DataSettings
from glucast.data.readers.parsing.dates import Order, order_shown
from glucast.data.readers.parsing.glucose import POSSIBLE_MG_DL, parse_glucose, unit_in
from glucast.data.readers.parsing.numbers import is_blank, parse_numbers
from glucast.data.readers.parsing.stamps import parse_stamps
from glucast.errors import DataError

# A position, or a pattern for the `key` of a name. A column that is not there reads as blank.
Column: TypeAlias = int | str | None

# More bad cells than this share mean that the column is misunderstood, not that it has slips.
TOLERATED_SHARE = 0.2
TOLERATED_CELLS = 2

_compiled = lru_cache(maxsize=4096)(re.compile)  # the formats have more patterns than `re` keeps


@lru_cache(maxsize=4096)
def key(name: str) -> str:
    """Strip a name of case, accents and punctuation: `Glucose (mg/dL)` is `glucosemgdl`."""
    return "".join(filter(str.isalnum, unicodedata.normalize("NFKD", name[:200]).casefold()))


def position(names: Sequence[str], pattern: str) -> int | None:
    fits = _compiled(pattern).fullmatch
    return next((i for i, name in enumerate(names) if fits(key(name))), None)


def _is_empty(cells: pd.Series) -> bool:
    return not (cells.array != "").any()


@dataclass(frozen=True)
class Table:
    """Cells of text under a header. Reading a column counts what it drops in `notes`."""

    names: Sequence[str]
    cells: pd.DataFrame  # columns by position, rows by their place in the file
    settings: DataSettings
    notes: Counter[str]
    place: str = "line"
    broken: set[int] = field(default_factory=set)  # as `Document.broken`

    def __len__(self) -> int:
        return len(self.cells)

    def find(self, column: Column) -> int | None:
        if isinstance(column, str):
            return position(self.names, column)
        return column if column is not None and 0 <= column < len(self.names) else None

    def name(self, column: Column) -> str:
        return "" if (found := self.find(column)) is None else self.names[found]

    def where(self, rows: pd.Series) -> Self:
        return replace(self, cells=self.cells[rows])

    def note(self, text: str, count: int = 1) -> None:
        if count:
            self.notes[text] += int(count)

    def text(self, column: Column) -> pd.Series:
        if (found := self.find(column)) is None:
            return pd.Series("", self.cells.index, dtype="str")
        return self.cells[found].fillna("")

    def words(self, column: Column) -> pd.Series:
        cells = self.text(column)
        return (cells if cells.str.isascii().all() else cells.str.normalize("NFKC")).str.lower()

    def labels(self, column: Column) -> pd.Series:
        """Give each cell's `key`, so that case, spaces and punctuation do not matter."""
        cells = self.text(column)
        return cells.map({text: key(text) for text in cells.unique()}).astype("str")

    def with_marks(self, column: Column, low: pd.Series, high: pd.Series) -> Self:
        """Put `Low` and `High` into these rows of a glucose column, where a format has codes."""
        if (found := self.find(column)) is None or not (low | high).any():
            return self
        cells = self.cells.copy(deep=False)
        cells[found] = self.text(found).mask(low, "Low").mask(high, "High")
        return replace(self, cells=cells)

    def says(self, column: Column, pattern: str) -> pd.Series:
        """Mark the rows in whose lower-case cell the pattern is found."""
        words = self.words(column)
        return words.isin([text for text in words.unique() if re.search(pattern, text[:200])])

    def filled(self, column: Column) -> pd.Series:
        return ~is_blank(self.text(column))

    def numbers(self, column: Column, thousands: bool = False) -> pd.Series:
        if _is_empty(cells := self.text(column)):
            return pd.Series(float("nan"), cells.index)
        values = parse_numbers(cells, thousands)
        self._drop(values.isna(), cells, "values that are not numbers")
        return values

    def times(self, *columns: Column, order: Order | None = None) -> pd.DataFrame:
        """Read the stamps of a column, or of a date and a time column. See `parse_stamps`."""
        cells = self.text(columns[0])
        if len(columns) > 1:
            # Spreadsheets add midnight to a date, and their first day to a time.
            date = cells.str.replace(
                r"(?i)[T ](0?0:00(:00(\.0+)?)?|12:00(:00)? AM)$", "", regex=True
            )
            time = self.text(columns[1]).str.replace(r"^(1899|190[04])-\S+ ", "", regex=True)
            # Without its time of day, a row would be taken for midnight.
            cells = (date + " " + time).where(time.str.contains(r"\d[:.h]\d|(?i:[ap]m)"), "")
        order = order or order_shown(self.name(columns[0]))
        stamps = parse_stamps(cells, order, self.settings.date_order, self._assume)
        self._drop(stamps["time"].isna(), cells, "rows whose time cannot be read")
        undated = cells[stamps["time"].isna()]
        self.broken.update(undated.index[undated.str.match(r"\d")])  # not a line of text
        return stamps

    def glucose(
        self, column: Column, unit: str | None = None, units: Column = None
    ) -> pd.DataFrame:
        """Read glucose into mg/dL. Its unit is in column `units`, else in the name, else `unit`."""
        cells, named = self.text(column), unit_in(self.name(column))
        if _is_empty(cells):
            return pd.DataFrame({"value": float("nan")}, cells.index)
        stated = self.text(units)
        by_row = stated.map({text: unit_in(text) or named or unit for text in stated.unique()})
        parsed = parse_glucose(cells, by_row.astype("str"), self.settings.unit, self._assume)
        values = parsed["value"]
        self._drop(values.isna(), cells, "glucose values that are not numbers")
        self.note("glucose values of 0 were taken as missing", (values == 0).sum())
        possible = values.between(*POSSIBLE_MG_DL)
        self._drop(~possible & (values.abs() > 0), cells, "impossible glucose values")
        return parsed.assign(
            value=values.where(possible),
            impossible=~possible & (values > 0),
            unread=~possible & ~is_blank(cells),
            written=values,  # in mg/dL, also where it is impossible
        )

    def _assume(self, text: str) -> None:
        self.notes[text] = 1

    def _drop(self, unread: pd.Series, cells: pd.Series, what: str) -> None:
        """Count the cells that are `unread` though not blank, or refuse if there are many."""
        if not unread.any():
            return
        filled = ~is_blank(cells)
        if not (count := int((bad := unread & filled).sum())):
            return
        first = cells[bad].iloc[0]
        # Words may be someone's name.
        shown = f" ({first})" if re.fullmatch(r"[-+\d.,:/ TZeE]{1,30}", first) else ""
        where = f"{self.place} {cells.index[bad][0]}{shown}"
        if count > max(TOLERATED_CELLS, TOLERATED_SHARE * filled.sum()):
            raise DataError(f"{where}: {count:,} of {filled.sum():,} are {what}")
        self.note(f"{what} were dropped, the first at {where}", count)
