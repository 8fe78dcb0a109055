import json
import os
import signal
import subprocess
import sys
import time

import numpy as np
import pandas as pd
import pytest
from scipy import stats

import glate_nb as gl
from glate_nb.simulation import load_checkpoint
from glate_nb.simulation.experiment import Experiment, Scenario


def plan(effect=0.5):
    outcomes = {"never": {0: stats.expon()}, "complier": {0: 1.0, 1: 1.0 + effect}}
    return gl.Population(gl.designs.binary(always_takers=False), {"never": 0.4, "complier": 0.6}, outcomes)


def test_a_planned_study_has_the_textbook_precision_and_power():
    table = gl.simulate(plan(), n=400, replications=300).tidy()
    assert list(table)[:7] == ["term", "true", "bias", "median_bias", "sd", "rmse", "coverage"]
    late = table.set_index("term").loc["effect(1 vs 0 | complier)"]
    error = np.sqrt(4 / 400) / 0.6
    assert late["true"] == 0.5
    assert late["sd"] == pytest.approx(error, abs=4 * late["sd_mcse"])
    assert late["power"] == pytest.approx(stats.norm.sf(1.96 - 0.5 / error), abs=4 * late["power_mcse"])


def test_results_depend_on_the_seed_and_not_on_workers_or_other_scenarios():
    alone = gl.simulate(plan(), n=200, replications=30).draws
    both = gl.simulate(plan(), n=[100, 200], replications=30, n_jobs=2).draws
    pd.testing.assert_frame_equal(alone, both.query("n == 200").reset_index(drop=True), check_exact=True)
    assert not alone.equals(gl.simulate(plan(), n=200, replications=30, seed=1).draws)


def test_failed_draws_are_counted_and_shown(tmp_path):
    def draw(rng):
        value = rng.random()
        if value < 0.3:
            raise ValueError("too small")
        return {"u": {"estimate": value if value < 0.9 else np.inf}}

    experiment = Experiment("flaky", "", 60, [Scenario({}, {"u": 0.6}, draw)])
    with pytest.warns(gl.GlateWarning, match="failed.*too small"):
        result = gl.simulate(experiment, checkpoint=tmp_path)
    row = result.tidy().iloc[0]
    assert row["draws"] + row["failed"] == 60
    assert row["failed"] == len(result.failures) + np.isinf(result.draws["estimate"]).sum() > len(result.failures) > 0
    pd.testing.assert_frame_equal(load_checkpoint(tmp_path).draws, result.draws)


def test_a_killed_run_resumes_to_the_same_result(tmp_path):
    arguments = ["efficiency", "--replications", "150", "--where", "covariate=discrete", "--jobs", "1"]
    command = [sys.executable, "-m", "glate_nb", "simulate", *arguments, "--format", "csv", "--checkpoint", tmp_path]
    with subprocess.Popen(command) as process:
        while process.poll() is None and not list(tmp_path.glob("scenario*")):
            time.sleep(0.005)
        process.send_signal(signal.SIGKILL)
    saved = {path: path.stat().st_mtime_ns for path in tmp_path.glob("scenario*")}
    assert 0 < len(saved) < 6
    assert "Run it again to resume" in load_checkpoint(tmp_path).account
    resumed = subprocess.run(command, capture_output=True, text=True, check=True).stdout
    assert resumed == gl.simulate("efficiency", replications=150, where={"covariate": "discrete"}).to_csv()
    assert all(path.stat().st_mtime_ns == stamp for path, stamp in saved.items())


def test_a_checkpoint_refuses_other_settings_and_other_folders(tmp_path):
    options = {"n": 100, "replications": 2, "checkpoint": tmp_path / "run"}
    gl.simulate(plan(), **options)
    for study, change in ((plan(), {"seed": 1}), (plan(), {"replications": 3}), (plan(), {"n": 50}), (plan(1), {})):
        with pytest.raises(gl.InputError, match="other settings"):
            gl.simulate(study, **{**options, **change})
    with pytest.raises(gl.InputError, match="holds other files"):
        gl.simulate(plan(), **{**options, "checkpoint": tmp_path})
    manifest = tmp_path / "run" / "manifest.json"
    manifest.write_text(json.dumps(json.loads(manifest.read_text()) | {"version": 99}))
    with pytest.raises(gl.InputError, match="version 99"):
        load_checkpoint(tmp_path / "run")


@pytest.mark.parametrize(
    ("build", "message"),
    [
        (lambda: gl.simulate("eficiency"), "Did you mean `efficiency`"),
        (lambda: gl.simulate("efficiency", where={"covariate": "discreet"}), "Did you mean `discrete`"),
        (lambda: gl.simulate(plan()), "`n` must be"),
        (lambda: gl.Population(gl.designs.binary(), {"complier": 0.9}, {}), "add up to 1"),
        (lambda: gl.Population(gl.designs.binary(), {"complier": 1}, {"complier": {0: 1}}), "`complier` under `1`"),
    ],
)
def test_bad_requests(build, message):
    with pytest.raises(gl.InputError, match=message):
        build()


def test_workers_use_one_blas_thread():
    def draw(rng):
        from threadpoolctl import threadpool_info

        return {"threads": {"estimate": max(pool["num_threads"] for pool in threadpool_info()), "process": os.getpid()}}

    draws = gl.simulate(Experiment("threads", "", 50, [Scenario({}, {"threads": 1}, draw)]), n_jobs=2).draws
    assert (draws["estimate"] == 1).all()
    assert os.getpid() not in set(draws["process"])
