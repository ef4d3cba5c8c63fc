"""A long branch of splitting is stored level by level."""

import pytest

import tailsweep as ts
from studies import assert_same_numbers, on_sending, tailsweep
from tailsweep.pipelines.graph import pieces
from tailsweep.pipelines.store.tails import Checkpoint


@pytest.mark.parametrize("damaged", [False, True])
def test_a_long_branch_resumes_from_its_last_level(
    study, store, client, monkeypatch, submitted, damaged
):
    study["measures"] = {"tail_probability": [20, 90], "shortfall_contribution": [0.9]}
    study["simulation"] = {"estimator": "splitting", "n": 256, "replications": 2}
    undisturbed = ts.run(study, client=client)
    assert len(submitted.spans) == 2

    saved = []

    def stop_at_the_seventh(call):
        if isinstance(checkpoint := call.after[-1], Checkpoint) and checkpoint.stages:
            saved.append((checkpoint.span.replications[0], checkpoint.stages))
            if len(saved) == 7:
                raise KeyboardInterrupt

    monkeypatch.setattr(pieces, "_LONG_BRANCH", 0)
    on_sending(monkeypatch, stop_at_the_seventh)
    with pytest.raises(KeyboardInterrupt):
        ts.run(study, store, client=client)
    before = len(saved)
    if damaged:
        next(store.glob("cells/*/sobol/*_stages/*/place/c.0")).write_bytes(b"cut")
    else:
        assert tailsweep("prune", store).stdout.startswith("Removed 0 B")
    assert_same_numbers(ts.run(study, store, client=client), undisturbed)
    restarted = [stages for _, stages in saved[before:]].count(1)
    assert restarted == damaged
    assert not list(store.glob("cells/*/sobol/*_stages"))


def test_extinction_reaches_the_results_and_the_stored_tails(study, store, client):
    study["simulation"] = {"estimator": "splitting", "n": 3, "replications": 32}
    assert "extinct" in ts.run(study, store, client=client).tail_probability_flags[1].item()
    assert "extinct" in ts.open(store).tail_probability(21).tail_probability_flags.item()
