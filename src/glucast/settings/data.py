"""The `data` section: what a file cannot say about itself."""

from typing import Literal

from glucast.settings.base import Section


class DataSettings(Section):
    timezone: str | None = None
    """IANA zone, such as Europe/Berlin, for files that do not give their own."""
    date_order: Literal["auto", "day_first", "month_first"] = "auto"
    """How to read 03/04/2021 in a file that does not settle it."""
    unit: Literal["auto", "mg/dL", "mmol/L"] = "auto"
    """The glucose unit of a file that does not settle it."""
    columns: dict[str, str] = {}
    """Names of a plain table's columns, such as `{glucose: Value, time: DeviceDtTm}`."""
