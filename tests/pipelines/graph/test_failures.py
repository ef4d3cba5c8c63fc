"""Cells that raise, and cells that kill their worker."""

import os

import dask.config
import pytest

import tailsweep as ts
from studies import assert_same_numbers, on_sending, tailsweep
from tailsweep.cluster.local import local_client
from tailsweep.pipelines.graph import sending
from tailsweep.pipelines.study import credit


def sabotage(monkeypatch, harm):
    """Make the model with 5 degrees of freedom do harm on a worker."""
    driver = os.getpid()

    class Harmful(ts.CreditBook):
        def __new__(cls, **arguments):
            if arguments["df"] == 5 and os.getpid() != driver:
                harm()
            return ts.CreditBook(**arguments)

    Harmful.__name__ = "CreditBook"  # which is part of a cell's key
    monkeypatch.setattr(credit, "CreditBook", Harmful)


def test_a_cell_that_raises_is_recorded_and_retried(study, store, client, monkeypatch, submitted):
    study["sweep"] = {"model.copula.df": [4, 5, 6]}
    with monkeypatch.context() as patch:
        sabotage(patch, lambda: 1 / 0)
        with pytest.warns(UserWarning, match="1 of 3 cells failed.*ZeroDivisionError"):
            results = ts.run(study, store, client=client)
    assert results.complete.values.tolist() == [True, False, True]
    assert results.tail_probability.sel(df=5).isnull().all()
    with pytest.raises(ts.InputError):  # which must not erase the record
        ts.run(study, store, scheduler="none.json")
    status = tailsweep("status", store)
    assert status.returncode == 1
    assert "df = 5: failed: ZeroDivisionError" in status.stdout
    assert "df = 5 failed: ZeroDivisionError" in tailsweep("show", store).stdout

    submitted.clear()
    retried = ts.run(study, store, client=client)
    assert (submitted.pilots, submitted.samples) == (1, 8 * 512)
    assert_same_numbers(retried, ts.run(study, client=client))


def test_a_cell_that_kills_its_workers_fails_alone(study, monkeypatch):
    study["sweep"] = {"model.copula.df": [4, 5, 6]}
    study["simulation"]["estimator"] = "plain"
    sabotage(monkeypatch, lambda: os._exit(1))
    with (
        dask.config.set({"distributed.scheduler.allowed-failures": 0}),
        local_client(1) as client,
        pytest.warns(UserWarning, match="1 of 3 cells failed.*killed the workers.*status 1"),
    ):
        results = ts.run(study, client=client)
    assert results.complete.values.tolist() == [True, False, True]


@pytest.mark.usefixtures("unbatched")
def test_tasks_are_bounded_and_large_inputs_are_sent_once(study, client, monkeypatch):
    in_flight, held = [], set()

    def count(call):
        in_flight.append(len(client.futures))
        held.update(key for key in client.futures if key.startswith("inputs-"))

    on_sending(monkeypatch, count)
    monkeypatch.setattr(sending, "_SMALL", 0)
    study["simulation"]["estimator"] = "plain"
    ts.run(study | {"sweep": {"seed": list(range(60))}}, client=client)
    assert len(held) == 1
    assert max(in_flight) < 20
