"""The remedies for folders, Dask, workers and notebooks."""

import os
import signal
import socket
import sys
from functools import partial
from types import SimpleNamespace

import dask.dataframe as dd
import distributed
import nbformat
import numpy as np
import pandas as pd
import pytest

from glate_nb.estimators.partitioned import fitting
from glate_nb.parallel import dask_scheduler, run_tasks
from glate_nb.report.execute import execute, locate_notebook
from tests.partitioned.stored import assert_same, cluster, fit, halves, in_dask, in_folder, trial
from tests.remedies import cases
from tests.remedies.refusals import refused

ADJUSTED = {"covariates": ["site"], "experiment": True}


def test_a_folder_of_other_files(tmp_path):
    trial().to_csv(tmp_path / "rows.csv")
    with refused("is a folder with no Parquet files"):
        fit(tmp_path)
    assert_same(fit(tmp_path / "rows.csv"), fit(trial()))


@pytest.mark.parametrize("is_removed", [False, True])
def test_a_file_that_is_damaged_or_lacks_a_column(is_removed, tmp_path):
    parts = halves(trial())
    file = in_folder(tmp_path, parts) / "1.parquet"
    for spoil, refusal in (
        (lambda: file.write_bytes(b"PAR1"), refused("cut short or not a Parquet file")),
        (lambda: parts[1].drop(columns="y").to_parquet(file), refused("which other files have. Write it again")),
    ):
        spoil()
        with refusal:
            fit(tmp_path)
        file.unlink() if is_removed else parts[1].to_parquet(file)
        assert_same(fit(tmp_path), fit(parts[0] if is_removed else trial()))


@pytest.mark.parametrize("lacking", [0, 1])
def test_a_column_that_dask_cannot_read(lacking, tmp_path):
    parts, other = halves(trial()), 1 - lacking
    parts[lacking].drop(columns="site").to_parquet(in_folder(tmp_path, parts) / f"{lacking}.parquet")
    with refused("so Dask cannot read that column"):
        fit(dd.read_parquet(tmp_path), blocks="site")
    assert_same(fit(dd.read_parquet(tmp_path / f"{other}.parquet"), blocks="site"), fit(parts[other], blocks="site"))
    in_folder(tmp_path, parts)
    assert_same(fit(dd.read_parquet(tmp_path), blocks="site"), fit(trial(), blocks="site"))


def test_bad_links(tmp_path):
    folder, (first, second) = tmp_path / "rows", halves(trial())
    (in_folder(folder, [first]) / "more").symlink_to(folder)
    with refused("links back to a folder that holds it"):
        fit(folder)
    (folder / "more").unlink()
    assert_same(fit(folder), fit(first))
    (folder / "more").symlink_to(tmp_path / "gone")
    with refused("is a link to nothing"):
        fit(folder)
    in_folder(tmp_path / "gone", [second])
    assert_same(fit(folder), fit(trial()))


def test_a_table_with_a_log(tmp_path):
    (in_folder(tmp_path / "delta", [trial().assign(y=0.0), trial()]) / "_delta_log").mkdir()
    with refused("whose folder also keeps rows that were replaced"):
        fit(tmp_path / "delta")
    current = dd.read_parquet(tmp_path / "delta" / "1.parquet")
    current.to_parquet(tmp_path / "plain")
    for data in (current, tmp_path / "plain"):
        assert_same(fit(data), fit(trial()))


def test_read_options_for_parts():
    data = trial().assign(y=lambda d: d.y.mask(d.x > 1, -99))
    with refused("holds options for reading one file"):
        fit(dd.from_pandas(data, 2), read={"missing_values": [-99]})
    assert_same(fit(dd.from_pandas(data, 2).replace({"y": {-99: np.nan}})), fit(data[data.x <= 1]))


def test_ids_that_a_part_has_rounded():
    first, second = halves(trial().assign(site=lambda d: d.site + 10**17))
    with refused("so one id would count as two"):
        fit(in_dask([first, second.astype({"site": float})]), cluster="site")
    for exact in (int, str):
        assert_same(fit(in_dask([first, second.astype({"site": exact})]), cluster="site"), fit(trial(), cluster="site"))


def test_types_that_cannot_match():
    first, second = halves(trial().assign(site=lambda d: pd.to_datetime(d.site, unit="D")))
    data = in_dask([first, second.assign(site=second.site.dt.tz_localize("UTC"))])
    with refused("Give it one type in every part"):
        fit(data, blocks="site")
    assert_same(fit(data.assign(site=dd.to_datetime(data.site, utc=True)), blocks="site"), fit(trial(), blocks="site"))


def test_padded_text_beside_numbers():
    first, second = halves(trial())
    data = in_dask([first, second.assign(site=second.site.map("{:03}".format))])
    with refused("may or may not be the number"):
        fit(data, blocks="site")
    for mend in (pd.to_numeric, lambda site: site.astype(str).str.zfill(3)):
        mended = data.map_partitions(lambda part, mend=mend: part.assign(site=mend(part.site)))
        assert_same(fit(mended, blocks="site"), fit(trial(), blocks="site"))


def test_a_covariate_that_turns_to_text(monkeypatch):
    monkeypatch.setattr(fitting, "_PREVIEW_ROWS", 100)
    first, second = halves(trial())
    data = in_dask([first, second.astype({"site": str})])
    with refused("could be a quantity or a category"):
        fit(data, route="partitioned", **ADJUSTED)
    for to in (float, str):
        found = fit(data.astype({"site": to}), route="partitioned", **ADJUSTED)
        assert_same(found, fit(trial().astype({"site": to}), **ADJUSTED))


def test_a_covariate_too_long_for_floats():
    data = dd.from_pandas(trial().assign(site=lambda d: d.site + 10**17), 2)
    with refused("too long for their differences to survive"):
        fit(data, route="partitioned", **ADJUSTED)
    for mended, to in ((data.assign(site=data.site - 10**17), int), (data.astype({"site": str}), str)):
        assert_same(fit(mended, route="partitioned", **ADJUSTED), fit(trial().astype({"site": to}), **ADJUSTED))


def test_parts_that_went_with_their_cluster(tmp_path):
    expected = fit(trial()).cdf(1, at=1).params
    with cluster(workers=2) as client:
        held = dd.from_pandas(trial(), 2).persist()
        held.to_parquet(tmp_path)
        found, from_folder = fit(held, route="partitioned"), fit(tmp_path, route="partitioned")
        np.testing.assert_allclose(found.cdf(1, at=1).params, expected)
        worker = client.cluster.workers[0]
        parts = client.scatter(halves(trial()), workers=[worker.address])
        scattered = fit(dd.from_delayed(parts, meta=trial()[:0]), route="partitioned")
        client.cluster.sync(worker.close)
        with refused("were in a Dask cluster's memory"):
            scattered.cdf(1, at=1)
    with refused("were in a Dask cluster's memory"):
        found.cdf(1, at=2)
    np.testing.assert_allclose(from_folder.cdf(1, at=1).params, expected)


def test_a_partition_that_kills_its_workers():
    def within_memory(part):
        if len(part) > 600:
            raise distributed.KilledWorker("task", SimpleNamespace(address="a worker"), 3)
        return part

    with cluster():
        whole, smaller = (dd.from_pandas(trial(), n).map_partitions(within_memory, meta=trial()[:0]) for n in (1, 2))
        with refused("One partition killed every worker"):
            fit(whole, route="partitioned")
        assert_same(fit(smaller, route="partitioned"), fit(trial()))


def test_a_killed_worker():
    def task(parent):
        if os.getpid() != parent:
            os.kill(os.getpid(), signal.SIGKILL)
        return 7

    tasks = [partial(task, os.getpid())] * 2
    with refused("A worker process was killed"):
        list(run_tasks(tasks, n_jobs=2))
    assert list(run_tasks(tasks, n_jobs=1)) == [7, 7]


def test_a_number_of_jobs():
    with refused("must be a number of workers"):
        fit(trial(), n_jobs=0)
    assert_same(fit(trial(), n_jobs=-1), fit(trial()))


def test_a_scheduler_without_dask_s_extra(monkeypatch):
    with monkeypatch.context() as without:
        without.setitem(sys.modules, "distributed", None)
        with refused("Running on a cluster needs Dask"), dask_scheduler("tcp://127.0.0.1:0"):
            pass
        with dask_scheduler(None):
            assert list(run_tasks([int])) == [0]


def test_a_scheduler_s_address(monkeypatch):
    with cluster() as client, socket.socket() as silent:
        silent.bind(("127.0.0.1", 0))
        monkeypatch.setattr(distributed.Client, "__init__", _impatient(distributed.Client.__init__))
        with refused("No Dask scheduler answered"), dask_scheduler(f"tcp://127.0.0.1:{silent.getsockname()[1]}"):
            pass
        monkeypatch.undo()
        with dask_scheduler(client.scheduler.address):
            assert list(run_tasks([lambda: distributed.get_worker().name], n_jobs=1)) == [0]


def _impatient(connect):
    return lambda client, address, timeout: connect(client, address, timeout=0.1)


def test_a_notebook_s_name_and_a_failed_cell(tmp_path):
    with refused("There is no notebook") as error:
        locate_notebook("tutorail")
    assert "`tutorial`" in str(error.value)
    assert locate_notebook("tutorial").is_file()
    cells = [nbformat.v4.new_code_cell(source) for source in ("import sys; sys.exit()", "print(7)")]
    nbformat.write(nbformat.v4.new_notebook(cells=cells), path := tmp_path / "own.ipynb")
    with refused("` failed in cell ") as error:
        execute(path, {})
    assert "Remove the call to `exit`" in str(error.value)
    nbformat.write(nbformat.v4.new_notebook(cells=cells[1:]), path)
    assert execute(path, {}).cells[0].outputs[0].text == "7\n"


def test_value_labels_need_the_route_in_memory(tmp_path):
    path = tmp_path / "lottery.dta"
    cases.LOTTERY.to_stata(path, write_index=False, value_labels={"t": {0: "no", 1: "yes"}})
    with refused("does not read value labels"):
        cases.fit(path, route="partitioned")
    cases.assert_right(cases.fit(path))
