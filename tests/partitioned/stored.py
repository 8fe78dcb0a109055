"""A small trial, ways to split and store it, and its answer."""

from contextlib import contextmanager

import dask
import dask.dataframe as dd
import numpy as np
import pandas as pd
import pyarrow as pa
import pyarrow.parquet as pq

import glate_nb as gl

ROUTES = ["memory", "partitioned"]


def trial(rows=1_200, sites=12):
    """Sites differ in their odds of an offer and in their outcomes, so merging or splitting any moves the answer."""
    rng, site = np.random.default_rng(0), np.arange(rows) * sites // rows
    z = (rng.random(rows) < 0.3 + 0.4 * site / sites) * 1
    t = np.where(rng.random(rows) < 0.15, 1, z * (rng.random(rows) < 0.8))
    y = t + site / sites + rng.normal(size=sites)[site] * (1 + z) + rng.normal(size=rows)
    return pd.DataFrame({"y": y, "t": t, "z": z, "site": site, "x": rng.normal(size=rows)})


def halves(data):
    return [data.iloc[::2], data.iloc[1::2]]


def in_dask(parts):
    """Each part keeps its own types."""
    with dask.config.set({"dataframe.convert-string": False}):
        return dd.from_delayed(list(map(dask.delayed, parts)), parts[0][:0], verify_meta=False)


def in_folder(folder, parts):
    """`parts` is a list, or a dict from each file's own folder."""
    for number, (place, part) in enumerate(parts.items() if isinstance(parts, dict) else (("", p) for p in parts)):
        (folder / place).mkdir(parents=True, exist_ok=True)
        pq.write_table(pa.Table.from_pandas(part, preserve_index=False), folder / place / f"{number}.parquet")
    return folder


def fit(data, **options):
    return gl.fit(data, **{"outcome": "y", "treatment": "t", "instrument": "z", **options})


def assert_same(found, expected, errors=1e-8):
    found, expected = found.summary(), expected.summary()
    assert found.names == expected.names
    np.testing.assert_allclose(found.params, expected.params, rtol=0, atol=1e-8)
    np.testing.assert_allclose(found.std_errors, expected.std_errors, rtol=errors)


def codes(found):
    return [note.code for note in found.notes]


@contextmanager
def cluster(workers=1):
    from distributed import Client, LocalCluster

    places = {"protocol": "tcp://", "host": "127.0.0.1", "dashboard_address": "127.0.0.1:0"}
    with (
        LocalCluster(n_workers=workers, threads_per_worker=1, processes=False, **places) as running,
        Client(running) as client,
    ):
        yield client
