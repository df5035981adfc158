"""Numbers, however they are spelled."""

import math
import re
import unicodedata

import numpy as np
import pandas as pd
import pyarrow as pa
import pyarrow.compute as pc

BLANKS = frozenset(
    {"", "-", "--", "---", ".", "?", "na", "n/a", "#n/a", "nan", "nat", "null", "none", "nil"}
    | {"<na>", "\\n", "\u2013", "\u2014"}
)
_BLANK_CELLS = pa.array(BLANKS)  # which pandas would make again for each column
NUMBER = re.compile(
    r"'?([-+]?[\d.,]*\d\.?(?:e[-+]?\d+)?)"
    r"(?:mg/?dl|mmol(?:/?l)?|i?u(?:nits?)?(?:/hr?)?|ie|g(?:rams?)?|k?cal|bpm|steps)?"
)
GROUPED = re.compile(r"[1-9]\d{0,2}([.,])\d{3}(\1\d{3})*")


def is_blank(cells: pd.Series) -> pd.Series:
    lowered = pc.utf8_lower(pa.array(cells, pa.large_string()))
    return pd.Series(np.array(pc.is_in(lowered, _BLANK_CELLS)), cells.index)


def parse_numbers(cells: pd.Series, thousands: bool = False) -> pd.Series:
    """Read each cell as a number, or NaN. With `thousands`, 1,234 and 1.234 are both 1234."""
    plain = "[0-9]{0,15}" if thousands else r"(-?[0-9]{1,15}(\.[0-9]{1,20})?(e-[0-9]{1,2})?)?"
    codes, distinct = cells.array.factorize()
    spellings = distinct.tolist()
    if all(map(re.compile(plain).fullmatch, spellings)):  # as most columns are, which saves time
        values = [float(text or "nan") for text in spellings]
    else:
        values = [_number(text, thousands) for text in spellings]
    return pd.Series(np.append(values, np.nan)[codes], index=cells.index)


def _number(text: str, thousands: bool) -> float:
    if not (text.isascii() and text.isdigit()):
        plain = unicodedata.normalize("NFKC", text).lower().replace("\u2212", "-")
        plain = re.sub(r"(?<=\d)[ '\u2019](?=\d{3}\b)|\s+(?=[a-z])", "", plain)
        if len(plain) > 60 or not (match := NUMBER.fullmatch(plain)):
            return math.nan
        text = match[1]
        if thousands and GROUPED.fullmatch(text):
            text = re.sub("[.,]", "", text)
        elif both := re.fullmatch(r"(\d{1,3}([.,])\d{3}(?:\2\d{3})*)(?!\2)[.,](\d+)", text):
            text = f"{both[1].replace(both[2], '')}.{both[3]}"
    try:
        value = float(text.replace(",", "."))
    except ValueError:
        return math.nan
    return value if math.isfinite(value) else math.nan
