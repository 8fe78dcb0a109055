"""Runs an experiment's draws in chunks, each draw on its own seed stream."""

import json
import os
import zlib
from collections.abc import Mapping, Sequence
from dataclasses import replace
from functools import partial
from pathlib import Path
from typing import Any

import numpy as np

from glate_nb.errors import GlateWarning, InputError, check_integer, did_you_mean, explains_memory, warn
from glate_nb.parallel import check_jobs, dask_scheduler, run_tasks, single_threaded
from glate_nb.simulation.checkpoint import Checkpoint, Record
from glate_nb.simulation.counting import counting_warnings
from glate_nb.simulation.experiment import Experiment, Scenario
from glate_nb.simulation.population import Population, load_plan
from glate_nb.simulation.results import SimulationResult
from glate_nb.simulation.studies import built_in

CHUNK = 25


@explains_memory
def simulate(
    study: str | os.PathLike[str] | Population | Experiment,
    *,
    n: int | Sequence[int] | None = None,
    replications: int | None = None,
    seed: int = 0,
    where: Mapping[str, Any] | None = None,
    checkpoint: str | os.PathLike[str] | None = None,
    n_jobs: int | None = None,
    scheduler: str | None = None,
    progress: bool | None = None,
) -> SimulationResult:
    """Run a Monte Carlo study, of your own planned design or a built-in one.

    It draws many data sets, fits each, and compares the estimates with the true values. Each draw has its own seed,
    so the results do not depend on the number of workers. A draw that raises an error is counted and left out.

    Args:
        study: A built-in study's name, a `Population`, or a TOML file that describes one.
        n: For a population, the number of rows or a list of them. A list of block or cluster sizes implies one.
        replications: Draws for each scenario. The default is the study's full size.
        seed: Seeds every draw.
        where: Keeps the scenarios with these settings, such as `{"n": 250}`.
        checkpoint: A folder for finished chunks. Running again with the same settings resumes from it.
        n_jobs: The number of workers, or -1 for every core.
        scheduler: A Dask scheduler's address. An active Dask client is used without it.
        progress: Whether to show a progress bar. By default a terminal shows one.

    Returns:
        The results. They print as a table of bias, spread, coverage and power, which `tidy()` gives in full.

    Examples:
        >>> import glate_nb as gl
        >>> outcomes = {"never": {0: 0.0}, "complier": {0: 0.0, 1: 0.5}}
        >>> plan = gl.Population(gl.designs.binary(), {"never": 0.4, "complier": 0.6}, outcomes)
        >>> result = gl.simulate(plan, n=2_000, replications=5)
        >>> result.tidy().set_index("term").loc[["effect(1 vs 0 | complier)"], ["true", "power"]]
                                   true  power
        term
        effect(1 vs 0 | complier)   0.5    1.0
    """
    experiment = _select(_experiment(study, n), where or {})
    replications = experiment.replications if replications is None else replications
    check_integer("replications", replications, 1)
    check_integer("seed", seed, 0)
    check_jobs(n_jobs)
    manifest = _manifest(experiment, int(replications), int(seed))
    store = None if checkpoint is None else Checkpoint(Path(checkpoint))
    if store is not None:
        store.begin(manifest)
    keys = _chunk_keys(manifest)
    chunks = {key: store.load(*key) if store else None for key in keys}
    pending = [key for key in keys if chunks[key] is None]
    tasks = [
        partial(_run_chunk, experiment.scenarios[scenario], seed, range(replications)[chunk * CHUNK :][:CHUNK])
        for scenario, chunk in pending
    ]
    with dask_scheduler(scheduler):
        finished = run_tasks(tasks, n_jobs=n_jobs, progress=progress, label=experiment.name)
        for records, key in zip(finished, pending, strict=True):
            chunks[key] = records
            if store is not None:
                store.save(*key, records)
    result = _assemble(manifest, chunks)
    if len(result.failures):
        warn(result.account, GlateWarning)
    return result


def load_checkpoint(folder: str | os.PathLike[str]) -> SimulationResult:
    """Read the draws that a simulation has saved, whether or not it finished.

    Args:
        folder: The folder that was passed to `gl.simulate` as `checkpoint`.

    Returns:
        The results so far, as `gl.simulate` returns them.

    Examples:
        >>> import glate_nb as gl
        >>> from glate_nb.simulation import load_checkpoint
        >>> outcomes = {"never": {0: 0.0}, "complier": {0: 0.0, 1: 0.5}}
        >>> plan = gl.Population(gl.designs.binary(), {"never": 0.4, "complier": 0.6}, outcomes)
        >>> _ = gl.simulate(plan, n=200, replications=3, checkpoint="draws")
        >>> load_checkpoint("draws").draws["draw"].nunique()
        3
    """
    store = Checkpoint(Path(folder))
    manifest = store.manifest()
    return _assemble(manifest, {key: store.load(*key) for key in _chunk_keys(manifest)})


def _run_chunk(scenario: Scenario, seed: int, draws: range) -> list[Record]:
    # Keyed by the settings, so that a scenario's draws are the same whichever others run.
    stream = zlib.crc32(json.dumps(dict(scenario.settings), sort_keys=True).encode())
    records = []
    with single_threaded():
        for draw in draws:
            record: Record = {"draw": draw}
            with counting_warnings() as caught:
                try:
                    terms = scenario.draw(np.random.default_rng(np.random.SeedSequence(seed, spawn_key=(stream, draw))))
                    record["terms"] = {term: {k: float(v) for k, v in one.items()} for term, one in terms.items()}
                except MemoryError:
                    # The machine failed, not the draw, which must be made again on resuming.
                    raise
                except Exception as error:
                    record["error"] = f"{type(error).__name__}: {error}"
            records.append({**record, "warnings": len(caught)})
    return records


def _experiment(study: Any, n: int | Sequence[int] | None) -> Experiment:
    if isinstance(study, str | os.PathLike) and str(study).endswith(".toml"):
        study, planned = load_plan(Path(study))
        n = planned if n is None else n
    if isinstance(study, Population):
        return study.experiment(n)
    experiment = study if isinstance(study, Experiment) else built_in(study)
    if n is not None:
        raise InputError(
            "A built-in study sets its own sample sizes. Leave `n` out, and choose among its scenarios with `where`, "
            f"as in `where={dict(experiment.scenarios[0].settings)!r}`."
        )
    return experiment


def _select(experiment: Experiment, where: Mapping[str, Any]) -> Experiment:
    scenarios = experiment.scenarios
    for name, wanted in where.items():
        names = dict.fromkeys(key for scenario in scenarios for key in scenario.settings)
        if name not in names:
            raise InputError(f"The study has no setting `{name}`. {did_you_mean(name, names)}")
        values = dict.fromkeys(scenario.settings.get(name) for scenario in scenarios)
        scenarios = [scenario for scenario in scenarios if scenario.settings.get(name) == wanted]
        if not scenarios:
            raise InputError(f"No scenario has `{name}` = `{wanted}`. {did_you_mean(wanted, values)}")
    return replace(experiment, scenarios=scenarios)


def _manifest(experiment: Experiment, replications: int, seed: int) -> dict[str, Any]:
    scenarios = experiment.scenarios
    settings = {"study": experiment.name, "replications": replications, "seed": seed, "chunk": CHUNK}
    settings |= {"scenarios": [dict(s.settings) for s in scenarios], "details": dict(experiment.details)}
    truth = [{term: None if np.isnan(true) else float(true) for term, true in s.truth.items()} for s in scenarios]
    return {"settings": settings, "description": experiment.description, "truth": truth}


def _chunk_keys(manifest: dict[str, Any]) -> list[tuple[int, int]]:
    settings = manifest["settings"]
    chunks = -(-settings["replications"] // settings["chunk"])
    return [(scenario, chunk) for scenario in range(len(settings["scenarios"])) for chunk in range(chunks)]


def _assemble(manifest: dict[str, Any], chunks: Mapping[tuple[int, int], list[Record] | None]) -> SimulationResult:
    records: list[list[Record]] = [[] for _ in manifest["truth"]]
    for (scenario, _), chunk in chunks.items():
        records[scenario] += chunk or []
    return SimulationResult(manifest, records)
