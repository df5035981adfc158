"""The summary that Prefect's web page shows with a run."""

from prefect import task
from prefect.artifacts import create_markdown_artifact
from prefect.cache_policies import NO_CACHE


@task(cache_policy=NO_CACHE, task_run_name="summary")
def publish_summary(key: str, markdown: str) -> None:
    create_markdown_artifact(markdown, key=key)
