"""Blood glucose forecasters that never see the future."""

import os

# Each library reads its switch on import, so these are set before any of them loads.
os.environ.update(
    DO_NOT_TRACK="1",
    PREFECT_SERVER_ANALYTICS_ENABLED="false",
    DVC_NO_ANALYTICS="1",
    GX_ANALYTICS_ENABLED="false",
)
