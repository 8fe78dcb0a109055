"""What happens when the machine, not the draw, goes wrong."""

import os
import signal
import subprocess
import sys
import threading
import time
import warnings

import psutil
import pytest
from joblib import parallel_config

import glate_nb as gl
from glate_nb.errors import warn
from glate_nb.parallel import run_tasks
from glate_nb.simulation.experiment import Experiment, Scenario


def experiment(draw, replications):
    return Experiment("own", "", replications, [Scenario({}, {"z": 0}, draw)])


def test_a_memory_error_is_no_failed_draw(tmp_path):
    def exhausted(rng):
        raise MemoryError

    with pytest.raises(gl.LimitError, match="Memory ran out"):
        gl.simulate(experiment(exhausted, 3), checkpoint=tmp_path)
    assert len(gl.simulate(experiment(lambda rng: {"z": {"estimate": 1}}, 3), checkpoint=tmp_path).draws) == 3


@pytest.mark.parametrize("give", [warn, warnings.warn])
def test_warnings_are_counted_under_threads(give):
    def draw(rng):
        value = rng.normal()
        time.sleep(0.001)
        if value > 0:
            give("positive", gl.DataWarning)
        return {"z": {"estimate": value}}

    before = list(warnings.filters)
    with parallel_config(backend="threading"):
        result = gl.simulate(experiment(draw, 100), n_jobs=4)
    assert result.tidy()["warned"].item() == (result.draws["estimate"] > 0).sum()
    assert warnings.filters == before


def test_a_cluster_of_one_thread_is_used():
    from distributed import Client

    with Client(processes=False, n_workers=1, threads_per_worker=1, dashboard_address="127.0.0.1:0"):
        assert threading.get_ident() not in list(run_tasks([threading.get_ident] * 2))


def test_a_killed_worker_is_explained():
    with pytest.raises(gl.EstimationError, match="worker process was killed"):
        list(run_tasks([lambda: os.kill(os.getpid(), signal.SIGKILL)] * 2, n_jobs=2))


def test_workers_end_with_their_parent():
    code = (
        "import os, time; from glate_nb.parallel import run_tasks\n"
        "list(run_tasks([lambda: (os.write(1, b'%d\\n' % os.getpid()), time.sleep(90))] * 2, n_jobs=2))"
    )
    with subprocess.Popen([sys.executable, "-c", code], stdout=subprocess.PIPE, stderr=subprocess.DEVNULL) as parent:
        workers = [psutil.Process(int(parent.stdout.readline())) for _ in range(2)]
        parent.kill()

    def is_running(worker):
        try:
            return worker.status() != psutil.STATUS_ZOMBIE
        except psutil.NoSuchProcess:
            return False

    for _ in range(300):
        if not any(map(is_running, workers)):
            return
        time.sleep(0.1)
    pytest.fail("The workers outlived their parent.")
