from hypothesis import given
from hypothesis import strategies as st

from glucast.orchestration.queue import StageQueue

MODELS = ("ridge", "lstm", "gru")
NEEDS = {
    "prepare": [],
    **{f"train@{model}": ["prepare"] for model in MODELS},
    **{f"personalize@{model}": [f"train@{model}"] for model in MODELS},
    "report": [f"personalize@{model}" for model in MODELS],
}
LONG = {f"{stage}@{model}": model for model in MODELS[1:] for stage in ("train", "personalize")}


def queue_of(stale, jobs=2):
    return StageQueue(NEEDS, stale.__contains__, LONG, jobs)


@given(st.sets(st.sampled_from(list(NEEDS))), st.sets(st.sampled_from(list(NEEDS)), max_size=2))
def test_each_stage_comes_once_after_its_needs_unless_one_failed(stale, failing):
    queue, given_out = queue_of(stale), []
    for stage in queue:
        assert set(NEEDS[stage]) <= set(given_out) - (failing & stale)
        given_out.append(stage)
        if stage in stale:
            queue.settle(stage, stage not in failing)

    def reachable(stage):
        return all(reachable(need) and need not in failing & stale for need in NEEDS[stage])

    assert sorted(given_out) == sorted(filter(reachable, NEEDS))


def test_long_stages_start_first_and_share_the_cores():
    queue = queue_of(set(NEEDS) - {"prepare"})
    stages = iter(queue)
    assert [next(stages) for _ in range(3)] == ["prepare", "train@gru", "train@lstm"]
    assert queue.share("train@gru", 8) == 4

    queue.settle("train@lstm", True)
    assert next(stages) == "train@ridge"


def test_a_long_stage_beside_only_short_or_fresh_ones_gets_every_core():
    queue = queue_of({"train@gru", "personalize@gru", "train@ridge"})
    assert next(stage for stage in queue if stage.endswith("gru")) == "train@gru"
    assert queue.share("train@gru", 8) == 8
