"""`gate.approval`: nothing goes into service without a person's word and reason."""

import json

import pytest

from glucast.registry.baselines import best_versions
from glucast.registry.gate import review_candidate
from glucast.registry.lineage.pruning import plan_pruning
from glucast.registry.tags import Registry
from glucast.workspace.git import git
from glucast.workspace.withdrawals import Withdrawal
from tests.receivers import receiver
from tests.registry.candidates import commit_as_fitted, fitted, last_decision, listed, weakened
from tests.workspaces import change

pytestmark = pytest.mark.usefixtures("quick_clock")
AWAITING = "awaiting approval"


@pytest.fixture
def night(history):
    """Offers the gate a model as good as v3, which is in service, or with less of its skill."""
    model, shares = fitted(history), iter(range(1, 99))

    def offer(share=1):
        commit_as_fitted(history, weakened(model, share + next(shares) * 1e-6))
        return review_candidate(history)

    return offer


@pytest.fixture
def waiting(history, night):
    """v3 is in service, and v4 awaits approval."""
    change(history, {"gate.approval": True})
    decision = night()
    assert (decision.outcome, decision.version, decision.against) == (AWAITING, "v4.0.0", "v3.0.0")
    return history


def approve(cli, workspace, name, status=0):
    done = cli(workspace, "approve", name, "--reason", "Read the report", status=status)
    return done.stdout + done.stderr


def statuses(workspace):
    registry = Registry(workspace.root)
    return [registry.status(version) for version in registry.versions[2:]]


def test_a_candidate_waits_until_it_is_approved_with_a_reason(cli, waiting):
    tags = git(waiting.root, "tag")
    assert review_candidate(waiting).outcome == AWAITING  # the next night, with no new data
    assert listed(cli, waiting)["v4.0.0"]["status"] == AWAITING
    for words in ((), ("--reason", " "), ("--reason", "Good for Ann")):
        assert "--reason" in cli(waiting, "approve", "v4", *words, status=2).stderr
    assert "it is refused" in approve(cli, waiting, "v2", status=2)
    assert (git(waiting.root, "tag"), statuses(waiting)) == (tags, ["promoted", AWAITING])
    passed = last_decision(waiting, "v4")

    assert approve(cli, waiting, "v4") == "Approved v4.0.0 (ridge) in place of v3.0.0.\n"
    assert statuses(waiting) == ["retired", "promoted"]
    assert last_decision(waiting, "v4") == passed | {
        "action": "approve",
        "reason": "Read the report",
    }
    assert best_versions(Registry(waiting.root))
    assert "already" in approve(cli, waiting, "v4")
    assert review_candidate(waiting).outcome == "unchanged"
    cli(waiting, "verify", "--history")


def test_a_night_leaves_its_candidate_waiting_and_tells_people(flow_cli, promoted_workspace):
    change(promoted_workspace, {"gate.approval": True, "models.ridge.alpha": 31})
    with receiver() as (address, bodies):
        env = {"GLUCAST_NOTIFY_URL": f"json://{address}"}
        said = flow_cli(promoted_workspace, "schedule", "--once", env=env).stdout
    assert "v2.0.0 (ridge) has passed the gate, and awaits approval. v1.0.0 stays" in said
    assert ["A candidate is awaiting approval." in body for body in bodies] == [True]
    status = json.loads(flow_cli(promoted_workspace, "status", "--json", status=1).stdout)
    assert (status["in_service"]["version"], status["last_night"]["gate"]) == ("v1.0.0", AWAITING)
    assert [found["kind"] for found in status["attention"]] == ["awaiting_approval"]

    approve(flow_cli, promoted_workspace, "v2")
    status = json.loads(flow_cli(promoted_workspace, "status", "--json").stdout)
    assert status["in_service"]["version"] == "v2.0.0"


def test_a_later_candidate_overtakes_it_only_by_passing(cli, waiting, night):
    assert night(0.5).outcome == "refused"
    assert statuses(waiting) == ["promoted", AWAITING, "refused"]
    assert plan_pruning(waiting, 1, set()).versions["v4.0.0"] == "intermediate"
    assert night().outcome == AWAITING
    assert statuses(waiting) == ["promoted", "overtaken", "refused", AWAITING]
    assert "v6.0.0 (ridge) has passed" in approve(cli, waiting, "v4", status=2)

    assert "glucast approve v4.0.0" in cli(waiting, "promote", "v4").stdout  # judged anew
    approve(cli, waiting, "v4")
    assert statuses(waiting) == ["retired", "promoted", "refused", "overtaken"]


def test_a_rollback_needs_a_reason_and_overtakes_it(cli, waiting):
    waiting.params.write_text("gate: [half edited")
    assert "needs --reason" in cli(waiting, "rollback", status=2).stderr
    cli(waiting, "rollback", "--reason", "Odd nights")
    git(waiting.root, "checkout", "params.yaml")
    assert "Rolled back to v1.0.0" in approve(cli, waiting, "v4", status=2)
    again = review_candidate(waiting)  # v4 was fitted as v3 was
    assert (again.version, again.failed) == ("v4.0.0", ["Respects the rollback"])
    change(waiting, {"gate.approval": False})  # as v1 was made
    assert "awaits approval. v1.0.0 stays promoted" in cli(waiting, "promote", "v4").stdout


def test_after_a_withdrawal_nothing_answers_unapproved(cli, waiting, night):
    registry = Registry(waiting.root)
    registry.withdraw(registry.named("v1"))
    assert statuses(waiting) == ["promoted", AWAITING]
    registry.withdraw(registry.named("v3"))
    assert "v3.0.0 leaves service" in approve(cli, waiting, "v4", status=2)
    change(waiting, {"gate.approval": False})
    answer = cli(waiting, "forecast", "data/raw/ann", "--patient", "ann", "--json").stdout
    assert json.loads(answer)["version"] == "pretrained"
    assert (review_candidate(waiting).outcome, statuses(waiting)[1]) == (AWAITING, AWAITING)

    Withdrawal.of("bob").save(waiting)  # a clone can have this before it has the tag
    assert "withdrawn" in approve(cli, waiting, "v4", status=2)
    assert statuses(waiting) == ["withdrawn", "withdrawn"]


def test_switching_it_off_needs_an_approval_itself(cli, waiting, night):
    change(waiting, {"gate.approval": False})
    assert "off" not in approve(cli, waiting, "v4")  # which was made with it on
    held = night()
    assert held.outcome == AWAITING
    assert "gate.approval stays on" in held.text
    assert "gate.approval is off from now on" in approve(cli, waiting, held.version)
    assert night().outcome == "promoted"
    cli(waiting, "rollback")


def test_an_override_needs_a_reason_and_no_further_approval(cli, waiting):
    tags = git(waiting.root, "tag")
    assert "needs --reason" in cli(waiting, "promote", "v2", "--force", status=2).stderr
    assert git(waiting.root, "tag") == tags
    cli(waiting, "promote", "v2", "--force", "--reason", "A trial")
    assert statuses(waiting) == ["retired", "overtaken"]
    assert Registry(waiting.root).approval_is_on
