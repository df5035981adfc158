"""A program: a workbook on standard input, and its sheets as JSON rows of text on the output."""

import io
import json
import sys
from contextlib import suppress
from datetime import date, datetime, time, timedelta

MEMORY_BYTES = 4 * 10**9
HALF_SECOND = timedelta(milliseconds=500)  # times are stored as fractions of a day


def cell_text(cell: object) -> str:
    if isinstance(cell, datetime):
        return (cell + HALF_SECOND).isoformat(" ", "seconds")
    if isinstance(cell, time):
        return cell_text(datetime.combine(date.min, cell))[-8:]
    if isinstance(cell, float) and cell.is_integer():
        return str(int(cell))
    return str(cell)


def main() -> None:
    from python_calamine import CalamineWorkbook

    with suppress(ImportError, ValueError, OSError):  # not every system has the limit
        import resource

        resource.setrlimit(resource.RLIMIT_AS, (MEMORY_BYTES, MEMORY_BYTES))
    book = CalamineWorkbook.from_filelike(io.BytesIO(sys.stdin.buffer.read()))
    sheets = (book.get_sheet_by_name(n).to_python(skip_empty_area=False) for n in book.sheet_names)
    print(json.dumps([[[cell_text(cell) for cell in row] for row in rows] for rows in sheets]))


if __name__ == "__main__":
    main()
