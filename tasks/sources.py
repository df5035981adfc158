"""New data from a patient's Nightscout site."""

from prefect import get_run_logger, task
from prefect.cache_policies import NO_CACHE

from glucast.orchestration.sources import update_patient
from glucast.settings.nightly import Site
from glucast.workspace.layout import Workspace


@task(cache_policy=NO_CACHE, task_run_name="fetch {patient}")
def fetch_patient(workspace: Workspace, patient: str, site: Site) -> str:
    outcome = update_patient(workspace, patient, site)
    get_run_logger().info(outcome)
    return outcome
