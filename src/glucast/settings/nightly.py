"""The `nightly` section."""

from typing import Annotated
from urllib.parse import urlsplit
from zoneinfo import ZoneInfo

from pydantic import Field, field_validator, model_validator

from glucast.settings.base import Section

# A patient's id is the name of their folder under data/raw.
PatientFolder = Annotated[str, Field(pattern=r"^\w([\w .-]*\w)?$", max_length=100)]


class Site(Section):
    url: str
    """The address of a Nightscout site, such as https://example.org, without any token."""
    token_env: str | None = None
    """The name of the environment variable that holds the access token. Null for an open site."""

    # No refusal here repeats the value, which may well be a secret in the wrong place.
    @model_validator(mode="before")
    @classmethod
    def _is_a_block(cls, site: object) -> object:
        if isinstance(site, str):
            raise ValueError("expected a block such as {url: ..., token_env: NAME}.")
        return site

    @field_validator("url")
    @classmethod
    def _holds_no_secret(cls, url: str) -> str:
        parts = urlsplit(url)
        if parts.scheme not in ("http", "https") or not parts.hostname:
            raise ValueError("expected an address that starts with https://.")
        if "@" in parts.netloc or parts.query or parts.fragment:
            raise ValueError("this file is committed, so the address must hold no token or query.")
        return url

    @field_validator("token_env")
    @classmethod
    def _is_a_name(cls, name: str | None) -> str | None:
        if name is not None and not (name.isascii() and name.isidentifier()):
            raise ValueError("expected the name of an environment variable, not the token itself.")
        return name


class NightlySettings(Section):
    cron: str = "0 3 * * *"
    """When `glucast schedule` retrains."""
    timezone: str = "UTC"
    """The zone that `cron` is read in."""
    sites: dict[PatientFolder, Site] = {}
    """Nightscout sites to fetch from each night, by patient id."""

    @field_validator("timezone")
    @classmethod
    def _is_a_zone(cls, zone: str) -> str:
        try:
            ZoneInfo(zone)
        except (KeyError, ValueError, OSError):
            raise ValueError(f"{zone!r} is not a time zone, such as Europe/Berlin.") from None
        return zone
