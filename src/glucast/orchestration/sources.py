"""New data from the patients' own sites."""

import os

from glucast.errors import DataError
from glucast.readers.nightscout_site import fetch_site
from glucast.settings.nightly import Site
from glucast.workspace.layout import Workspace


def update_patient(workspace: Workspace, patient: str, site: Site) -> str:
    """Fetch what is new on the site, and say how it went. A failure costs only this update."""
    token = os.environ.get(site.token_env, "") if site.token_env else None
    if token == "":
        return f"{patient}: not updated: the environment variable {site.token_env} is not set."
    try:
        count = fetch_site(site.url, token, workspace.raw / patient)
    except DataError as error:
        return f"{patient}: not updated: {error}"
    return f"{patient}: {count} new items."
