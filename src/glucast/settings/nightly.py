"""The `nightly` section."""

from glucast.settings.base import Section


class NightlySettings(Section):
    cron: str = "0 3 * * *"
    """When `glucast schedule` retrains."""
    timezone: str = "UTC"
    """The zone that `cron` is read in."""
