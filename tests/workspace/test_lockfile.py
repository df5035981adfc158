"""The quick reader of `dvc.lock` gives what DVC's own parser gives."""

from datetime import date

import pytest
from dvc.utils.serialize import dumps_yaml
from hypothesis import example, given
from hypothesis import strategies as st
from ruamel.yaml import YAML

from glucast.errors import SettingsError
from glucast.workspace.lockfile import parse_lock

# Text that one version of YAML or the other takes for something else
AMBIGUOUS = ["no", "On", "y", "3:00", "017", "0o17", "1_000", "1e5", "12e34567", "~", "=", "<<"]
SCALARS = st.one_of(
    st.none(), st.booleans(), st.integers(), st.floats(allow_nan=False), st.dates(), st.text()
)
VALUES = st.recursive(SCALARS, lambda inner: st.lists(inner) | st.dictionaries(st.text(), inner))


@given(VALUES)
@example([*AMBIGUOUS, 1e-05, 1e22, date(2026, 1, 31), "tcp://host:8786", "0 3 * * *"])
@example(dict.fromkeys(AMBIGUOUS, 1))
def test_any_setting_reads_back_as_dvc_reads_it(value):
    text = dumps_yaml({"schema": "2.0", "stages": {"train": {"params": {"models": value}}}})
    assert repr(parse_lock(text, "dvc.lock")) == repr(YAML(typ="safe").load(text))


@pytest.mark.parametrize(
    "text", ["stages:\n  train: 1\n  train: 2\n", "stages:\n  train: 1\n<<<<<<< HEAD\n  a: 2\n"]
)
def test_what_a_merge_left_is_refused_with_its_line(text):
    with pytest.raises(SettingsError, match=r"dvc\.lock, line [34]"):
        parse_lock(text, "dvc.lock")


def test_a_change_to_what_was_read_does_not_reach_the_next_reader():
    parse_lock("stages: {}", "dvc.lock")["stages"]["train"] = 1
    assert parse_lock("stages: {}", "dvc.lock") == {"stages": {}}
