"""Against a real cluster of two worker processes on loopback."""

import os
import signal

import pandas as pd
import pytest
from distributed import Client, LocalCluster
from sklearn.linear_model import LinearRegression, LogisticRegression

import glate_nb as gl
from glate_nb.simulation.experiment import Experiment, Scenario
from tests.helpers import assert_same, fit


@pytest.fixture(scope="module")
def cluster():
    with LocalCluster(n_workers=2, threads_per_worker=1, host="127.0.0.1", dashboard_address="127.0.0.1:0") as running:
        yield running


def test_draws_on_a_scheduler_equal_local_ones(cluster):
    options = {"replications": 60, "where": {"covariate": "discrete"}}
    remote = gl.simulate("efficiency", scheduler=cluster.scheduler_address, **options)
    pd.testing.assert_frame_equal(remote.draws, gl.simulate("efficiency", **options).draws, check_exact=True)


def test_folds_run_on_an_active_client(cluster, data, tmp_path):
    class Witness(LinearRegression):
        def fit(self, x, y):
            (tmp_path / str(os.getpid())).touch()
            return super().fit(x, y)

    with Client(cluster) as client:
        remote = fit(data, learner=(Witness(), LogisticRegression()))
        assert {int(path.name) for path in tmp_path.iterdir()} <= set(client.run(os.getpid).values())
    assert list(tmp_path.iterdir())
    assert_same(remote.summary(), fit(data, learner=(LinearRegression(), LogisticRegression())).summary(), 1e-12)


def test_the_loss_of_a_worker_changes_nothing(cluster, tmp_path):
    victim, parent = tmp_path / "victim", os.getpid()

    def draw(rng):
        value = rng.normal()
        if os.getpid() != parent and value > 2:
            try:
                victim.touch(exist_ok=False)
                os.kill(os.getpid(), signal.SIGKILL)
            except FileExistsError:
                pass
        return {"z": {"estimate": value}}

    experiment = Experiment("loss", "", 400, [Scenario({}, {"z": 0}, draw)])
    remote = gl.simulate(experiment, scheduler=cluster.scheduler_address)
    assert victim.exists()
    pd.testing.assert_frame_equal(remote.draws, gl.simulate(experiment).draws, check_exact=True)
