"""Against a real cluster of two worker processes on loopback."""

import os
import signal

import dask.dataframe as dd
import pytest
from distributed import Client, LocalCluster

import glate_nb as gl
from tests.partitioned.tables import BLOCKS, LINEAR, assert_agree, fit, table


@pytest.fixture(scope="module")
def client():
    options = {"n_workers": 2, "threads_per_worker": 1, "host": "127.0.0.1", "dashboard_address": "127.0.0.1:0"}
    with LocalCluster(**options) as cluster, Client(cluster) as running:
        yield running


def test_a_killed_worker_changes_nothing(client, tmp_path):
    def witness(part, partition_info):
        (tmp_path / f"pid-{os.getpid()}").touch()
        if partition_info["number"] == 5 and not (tmp_path / "killed").exists():
            (tmp_path / "killed").touch()
            os.kill(os.getpid(), signal.SIGKILL)
        return part

    data = dd.from_pandas(table(), 8)
    found = fit(data.map_partitions(witness, meta=data._meta), weights="w", progress=True, **BLOCKS).summary()
    assert (tmp_path / "killed").exists()
    assert list(tmp_path.glob("pid-*"))
    assert not (tmp_path / f"pid-{os.getpid()}").exists()
    assert found.tidy().equals(fit(data, weights="w", **BLOCKS).summary().tidy())
    assert_agree(found, fit(table(), weights="w", **BLOCKS).summary())


def test_a_folder_is_read_by_the_workers_and_a_corrupt_file_is_named(client, tmp_path):
    for number, (_, part) in enumerate(table().groupby("d")):
        part.to_parquet(tmp_path / f"part-{number}.parquet")
    assert_agree(fit(tmp_path, **LINEAR).quantile(1), fit(table(), **LINEAR).quantile(1))
    (tmp_path / "part-2.parquet").write_bytes(b"PAR1")
    for progress in (False, True):
        with pytest.raises(gl.InputError, match="part-2.parquet` cannot be read"):
            fit(tmp_path, progress=progress)
