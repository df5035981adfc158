"""The flow behind `glucast run`: one task for each stage, in the order of DVC's own graph."""

from functools import partial
from typing import Any

from prefect import flow
from prefect.futures import PrefectFuture

from glucast.orchestration.run import open_run
from glucast.orchestration.session import open_session
from glucast.orchestration.summary import markdown, print_results
from tasks.data import track_data
from tasks.stages import run_stage
from tasks.summary import publish_summary


@flow(persist_result=False)
def retrain() -> None:
    with open_session() as session:
        session.accept_settings()
        tracked = track_data.submit(session.workspace)
        tracked.result()

        stage_task = run_stage.with_options(retries=session.settings.compute.retries)
        futures: dict[str, PrefectFuture[Any]] = {}
        with open_run(session) as run:
            for stage in run.queue:  # waits for the stage's inputs and for a free job
                upstream = [futures[need] for need in run.needs[stage]] or [tracked]
                future = stage_task.submit(run, stage, wait_for=upstream, return_state=False)
                future.add_done_callback(partial(run.settle, stage))
                futures[stage] = future
            for future in futures.values():
                future.wait()

        publish_summary("glucast-retrain", markdown(session.workspace, run.record))
        print_results(session.workspace, run.record)
