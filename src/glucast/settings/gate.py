"""The `gate` section: what a candidate must do to be promoted."""

from glucast.settings.base import Section


class GateSettings(Section):
    model: str | None = None
    """The model to promote and forecast with. By default `ensemble`, else the last one listed."""
