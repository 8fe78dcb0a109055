"""Which scheduler gets the work, and what outlives a client. The clusters are threads of this process, on loopback."""

import threading

import dask
import dask.dataframe as dd
import numpy as np
import pytest

import glate_nb as gl
from glate_nb.parallel import run_tasks
from tests.partitioned.stored import assert_same, cluster, fit, in_folder, trial


def test_a_small_table_outlives_its_client():
    with cluster():
        found = fit(dd.from_pandas(trial(), 3).persist(), route="memory")
    expected = fit(trial())
    assert_same(found.with_outcome("x"), expected.with_outcome("x"))
    np.testing.assert_allclose(found.quantile_effect(1).params, expected.quantile_effect(1).params)


def test_a_large_table_that_can_be_computed_again_outlives_its_client():
    with cluster():
        found = fit(dd.from_pandas(trial(), 3))
    np.testing.assert_allclose(found.cdf(1, at=1).params, fit(trial()).cdf(1, at=1).params)


def test_a_configured_scheduler_outranks_the_client_unless_that_holds_the_parts():
    with cluster() as client:
        with dask.config.set({"scheduler": "synchronous", "tokenize.ensure-deterministic": True}):
            assert_same(fit(dd.from_pandas(trial(), 3)), fit(trial()))
        assert client.cluster.scheduler.n_tasks == 0
        held = dd.from_pandas(trial(), 3).persist()
        with dask.config.set(scheduler="synchronous"):
            assert_same(fit(held), fit(trial()))


def test_a_task_may_fit_on_a_cluster_of_one_thread(tmp_path):
    def work():
        return fit(in_folder(tmp_path, [trial()])).n, list(run_tasks([int] * 2))

    with cluster() as client:
        assert client.submit(work).result(timeout=30) == (len(trial()), [0, 0])


def test_work_stays_here_with_one_job_or_no_workers(tmp_path):
    here = [threading.get_ident()] * 2
    with cluster():
        assert list(run_tasks([threading.get_ident] * 2, n_jobs=1)) == here
    with cluster(workers=0):
        with pytest.warns(gl.GlateWarning, match="has no workers"):
            assert list(run_tasks([threading.get_ident] * 2)) == here
        assert_same(fit(in_folder(tmp_path, [trial()]), route="memory"), fit(trial()))
