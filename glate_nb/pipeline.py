"""A fit from the table to the scores: read, describe, decide, estimate. `docs/architecture.md` walks through it."""

from collections.abc import Mapping
from typing import Any

from glate_nb import thresholds
from glate_nb.design import Design
from glate_nb.estimators import Scores
from glate_nb.estimators.imbalance import warn_of_imbalance
from glate_nb.estimators.orientation import orient
from glate_nb.estimators.partitioned import is_partitioned, scope
from glate_nb.estimators.run import estimate
from glate_nb.notes import Notes
from glate_nb.sample import Roles, read_sample
from glate_nb.sample.sample import checked_covariates
from glate_nb.sample.table import Table
from glate_nb.spec import Request, Structure, decide


def fit_table(
    table: Table, roles: Roles, design: Design | None, missing: str, request: Request, notes: Notes
) -> Scores:
    sample = read_sample(table, roles, design, missing, notes)
    facts, spec = decide(request, Structure(sample), notes)
    scores = estimate(facts.sample, spec, notes)
    warn_of_imbalance(scores, facts, notes)
    return scores


def fit_data(
    data: Any,
    read: Mapping[str, Any] | None,
    roles: Roles,
    design: Design | None,
    missing: str,
    request: Request,
    notes: Notes,
) -> Scores:
    """Whatever holds the data. A design that was inferred is then pointed the way of the first stage."""
    if is_partitioned(data):
        scores = _fit_parts(data, read, roles, design, missing, request, notes)
    else:
        scores = fit_table(Table(data, read), roles, design, missing, request, notes)
    return orient(scores, notes) if design is None and roles.instrument is not None else scores


def _fit_parts(
    data: Any,
    read: Mapping[str, Any] | None,
    roles: Roles,
    design: Design | None,
    missing: str,
    request: Request,
    notes: Notes,
) -> Scores:
    """A Dask DataFrame or a folder of Parquet files. A small one is read whole, and fitted like any other table."""
    from glate_nb.estimators.partitioned.fitting import fit_partitioned
    from glate_nb.estimators.partitioned.table import CollectedTable, PartitionedTable

    if read:
        raise scope.refusal("`read`")
    table = PartitionedTable(data, request.progress, request.n_jobs)
    covariates = checked_covariates(roles, table.names, design, missing)[0]
    table.note_files(covariates, notes)
    head = table.first_rows(list(dict.fromkeys([*roles.columns(), *covariates])), thresholds.COLLECTED_ROWS + 1)
    if len(head) <= thresholds.COLLECTED_ROWS:
        return fit_table(CollectedTable(table, head), roles, design, missing, request, notes)
    return fit_partitioned(table, head, roles, design, missing, request, notes)
