"""Numbers change only together with a version that is in the keys of stored work."""

import json
from dataclasses import replace

import pytest
from pinned import RECORD, Pin, current_pins, renewed, unversioned_changes

from tailsweep.estimators.methods import METHODS
from tailsweep.pipelines.study.settings import KINDS

PINS = {
    "sobol": Pin("points", {"points": 1}, [0.5], 1e-8),
    "line on a book": Pin("estimator line", {"points": 1, "estimator line": 2}, [1e-9], 1e-4),
}


@pytest.fixture(scope="module")
def pins():
    return current_pins()


def changed(pins, name, **changes):
    return pins | {name: replace(pins[name], **changes)}


def test_the_numbers_are_those_on_record(pins):
    record = json.loads(RECORD.read_text())
    if changes := unversioned_changes(record, pins):
        pytest.fail("\n".join(changes), pytrace=False)
    assert renewed(record, pins) == record, "A version or a case is new: run `make pin`."


def test_every_estimator_and_kind_has_a_pin(pins):
    assert {f"estimator {name}" for name in METHODS} <= {pin.owner for pin in pins.values()}
    assert set(KINDS) == {name.split()[0] for name in pins if pins[name].owner.startswith("model")}


def test_changed_numbers_are_recorded_only_under_a_raised_version():
    record = renewed({}, PINS)
    heavier = changed(PINS, "line on a book", numbers=[1.001e-9])
    with pytest.raises(ValueError, match=r'Raise the version of METHODS\["line"\].*line on a book'):
        renewed(record, heavier)
    raised = changed(heavier, "line on a book", versions={"points": 1, "estimator line": 3})
    assert renewed(record, raised)["line on a book"]["numbers"] == [1.001e-9]
    with pytest.raises(ValueError, match="never go down"):
        renewed(renewed(record, raised), PINS)


def test_rounding_leaves_the_record_as_it_is():
    record = renewed({}, PINS)
    assert renewed(record, changed(PINS, "line on a book", numbers=[1.00001e-9])) == record


def test_a_few_seeds_may_get_another_plan():
    pins = changed(PINS, "line on a book", numbers=[1.0, 2.0, 3.0, 4.0], runs=4)
    record = renewed({}, pins)
    assert not unversioned_changes(record, changed(pins, "line on a book", numbers=[1, 9, 3, 9]))
    assert unversioned_changes(record, changed(pins, "line on a book", numbers=[1, 9, 9, 9]))


def test_the_most_basic_change_is_named():
    both = changed(changed(PINS, "sobol", numbers=[0.6]), "line on a book", numbers=[2e-9])
    (line,) = unversioned_changes(renewed({}, PINS), both)
    assert line.startswith("Raise POINTS_VERSION")
