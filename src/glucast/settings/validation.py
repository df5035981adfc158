"""The `validation` section."""

from glucast.settings.base import Section


class ValidationSettings(Section):
    strict: bool = False
    """Stop the run when a patient fails, instead of setting that patient aside."""
