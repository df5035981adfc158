"""What a stage remembers of each patient between runs."""

from glucast.training.memory import Memory
from glucast.workspace.layout import Workspace


def memory_of(workspace: Workspace, stage: str, kind: str) -> Memory | None:
    """A memory that holds for as long as the stage's code does. None before any fingerprint."""
    fingerprint = workspace.root / "fingerprints" / f"{stage}.json"
    if not fingerprint.is_file():
        return None
    memory = Memory(workspace.state / kind / stage.partition("@")[2], fingerprint.read_text())
    memory.forget_unused()
    return memory
