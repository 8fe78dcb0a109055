"""What R is given: the table's own columns, the table of types, and a description of what the fit chose.

Levels, weights and clusters come from the table and not from the sample's codes, so a fault in those is a mismatch.
It is all plain data, which goes to R through rpy2 for the cross-check, and through files for `gl.r.script`.
"""

from collections.abc import Hashable, Iterable, Mapping, Sequence
from functools import cached_property
from typing import Any

import numpy as np
import pandas as pd

from glate_nb.arrays import Floats, Ints
from glate_nb.estimators import Scores
from glate_nb.estimators.absorbed.fitting import quantities
from glate_nb.estimators.absorbed.scores import AbsorbedScores
from glate_nb.estimators.additive.scores import AdditiveScores
from glate_nb.labels import Level, plain
from glate_nb.learners.expansions import Product
from glate_nb.r import session
from glate_nb.r.models import Model, describe, fitted_models
from glate_nb.sample.combinations import names_in
from glate_nb.sample.covariates import expand_categories

MOST_PEOPLE = 2_000_000
# Rows times the square of a model's coefficients, over all the models and folds: about two minutes in R.
MOST_WORK = 2e10


class Export:
    """One fit, for R. `data` is what `data.R` reads. With `only_rows` it says nothing of the estimator."""

    def __init__(self, scores: Scores, *, only_rows: bool = False) -> None:
        self.scores, self.sample, self.spec, self._only_rows = scores, scores.sample, scores.spec, only_rows
        # R expands a table of counts for itself, unless one row's people lie in several folds.
        self._is_split = not only_rows and self.spec.folds is not None and self.sample.roles.frequency is not None
        distinct = np.unique(self.sample.rows.positions, return_index=True)[1]
        #: The sample's rows that are R's.
        self.rows: Ints = np.arange(self.sample.size) if self._is_split else distinct
        self._frame = self.sample.rows.frame.iloc[self.rows]
        self._columns: dict[str, Any] = {}

    @cached_property
    def models(self) -> list[Model]:
        return list(fitted_models(self.scores))

    @property
    def has_too_many_people(self) -> bool:
        return self.sample.sampling.counts is not None and self.sample.sampling.size > MOST_PEOPLE

    @cached_property
    def obstacle(self) -> str | None:
        """Why R cannot repeat this fit, if it cannot."""
        if self.spec.estimator not in ("modelled", "absorbed", "additive", "panel"):
            return f"R has no counterpart of the `{self.spec.estimator}` estimator."
        if self.has_too_many_people:
            people = self.sample.sampling.size
            return (
                f"R needs a row for each of the {people:,} people counted, and the limit is {MOST_PEOPLE:,}. "
                "Use the table with its counts scaled down."
            )
        if sum(model.work for model in self.models) > MOST_WORK:
            return "The models are too large to repeat in R. Use a fit with fewer rows or covariates."
        return None

    @cached_property
    def in_r(self) -> Any:
        return session.call("reproduce", self.data)

    @cached_property
    def data(self) -> dict[str, Any]:
        sample, spec, roles = self.sample, self.spec, self.sample.roles
        self._columns["outcome"] = self._numbers(roles.outcome)
        spellings = {"treatment": self._levels("treatment", roles.treatment)}
        spellings["instrument"] = self._levels("instrument", roles.arms)
        if roles.weights is not None:
            self._columns["weight"] = self._numbers(roles.weights)
        if roles.frequency is not None:
            counts = sample.sampling.row_counts if self._is_split else self._numbers(roles.frequency)
            self._columns["count"] = counts
        types = {} if sample.design.is_long else sample.design.types
        is_described, hat = not (self._only_rows or self.obstacle), sample.sampling.hat
        columns = {"clusters": self._ids("cluster", names_in(roles.cluster)), **(self._roles() if is_described else {})}
        has_cells = spec.is_saturated(sample) and sample.covariates.width
        return {
            "estimator": spec.estimator,
            "method": spec.method,
            "variance": spec.variance,
            "clip": float(spec.request.clip),
            "is_randomised": roles.is_randomised,
            "has_covariates": bool(sample.covariates.width or spec.absorbed),
            "leverage": "cells" if has_cells else "arms" if hat is None or hat.slopes is None else "slopes",
            "design": {
                "treatments": _spellings(sample.design.treatments),
                "instrument": _spellings(sample.design.instrument),
                "types": {written(name): texts(path) for name, path in types.items()},
            },
            "spellings": spellings,
            "columns": columns,
            "adjustment": self._adjustment() if is_described else None,
            "models": self._models() if is_described else {},
            "rows": self._columns,
        }

    def _roles(self) -> dict[str, Any]:
        sample, roles = self.sample, self.sample.roles
        blocks = self._ids("block", names_in(roles.blocks))
        if not blocks and self.spec.absorbed is not None:
            blocks = self._add({"block": self.spec.absorbed.codes})
        known, models = list[Floats]() if sample.propensity is None else sample.propensity, self.models
        terms, cells = sample.covariates.terms, tuple[str, ...]()
        if terms.shape[1] and (self.spec.is_saturated(sample) or any(model.kind == "cells" for model in models)):
            cells = self._add({"cell": terms.groupby(list(terms), observed=True, dropna=False).ngroup().to_numpy()})
        readers = [model for model in models if model.kind not in ("cells", "mean")]
        has_slopes = sample.sampling.hat is not None and sample.sampling.hat.slopes is not None
        columns = readers[0].training.columns if readers else None
        if columns is None and has_slopes and self.spec.estimator == "modelled":
            columns = list(self.spec.columns(sample).values())
        return {
            "effects": self._add({f"effect.{factor.name}": factor.codes for factor in self.spec.effects}),
            "blocks": blocks,
            "cells": cells,
            "known": self._add({f"known propensity {k}": values for k, values in enumerate(known, 1)}),
            "covariates": () if columns is None else self._covariates(columns, is_all=True),
        }

    def _covariates(self, columns: Sequence[Floats], *, is_all: bool) -> tuple[str, ...]:
        """Names these columns, with their values from the table. If `is_all`, it adds any that the fit left out."""
        terms = self.spec.terms(self.sample) if is_all else self.sample.covariates.regressors
        by_term = [expand_categories(terms[[name]], skip_first=False) for name in terms]
        left = {name: values for own in by_term for name, values in own.items()}
        found = {}
        for column in columns:
            if (name := next((name for name in left if np.array_equal(left[name], column)), None)) is not None:
                found[name] = left.pop(name)
        for own, kind in zip(by_term, terms.dtypes, strict=True) if is_all else ():
            absent = [name for name in own if name in left]
            found |= {name: own[name] for name in absent[int(kind == "category") :]}
        return self._add({f"x.{name}": values for name, values in found.items()})

    def _adjustment(self) -> dict[str, Any] | None:
        scores, sample, spec = self.scores, self.sample, self.spec
        if not isinstance(scores, AbsorbedScores | AdditiveScores):
            return None
        columns, (steps, products) = list(spec.columns(sample).values()), scores.selection
        curved = columns if isinstance(scores, AdditiveScores) else quantities(sample, spec)
        found = {
            "slopes": self._covariates(columns, is_all=True),
            "quantities": self._covariates(curved if steps or products else [], is_all=False),
            "steps": steps,
            "products": _products(products),
        }
        if isinstance(scores, AdditiveScores):
            exposed = None if spec.exposed is None else spec.exposed + 1
            return {**found, "overlap_weights": scores.has_overlap_weights, "exposed": exposed}
        is_estimated = scores.adjustment.is_weighted and sample.propensity is None
        return {**found, "by_arm": scores.adjustment.by_arm, "logit": is_estimated}

    def _models(self) -> dict[str, Any]:
        """By repeat, nuisance function, instrument value and treatment. R finds the last two by position."""
        design, found = self.sample.design, dict[str, Any]()
        arms, treatments = texts(design.instrument), texts(design.treatments)
        for model in self.models:
            split = f"repeat {model.repeat + 1}"
            own = found.setdefault(split, {})
            if model.training.folds is not None:
                own["fold"] = self._add({f"fold, {split}": model.training.folds + 1})
            described = describe(model)
            if "products" in described:
                described["products"] = _products(described["products"])
            if model.kind == "given":
                name = f"{model.name(design)}, {split}"
                rows = enumerate(np.atleast_2d(model.predictions), 1)
                described["predictions"] = self._add({f"{name}, {k}": values for k, values in rows})
            if model.arm is None:
                own[model.function] = described
            elif model.treatment is None:
                own.setdefault(model.function, dict.fromkeys(arms))[arms[model.arm]] = described
            else:
                by_arm = own.setdefault(model.function, {arm: dict.fromkeys(treatments) for arm in arms})
                by_arm[arms[model.arm]][treatments[model.treatment]] = described
        if self.spec.estimator == "modelled":
            return {split: {"fold": (), **own} for split, own in found.items()}
        return found

    def _add(self, columns: Mapping[str, Any]) -> tuple[str, ...]:
        """Adds columns that have a value for each of the sample's rows, and gives their names."""
        for name, values in columns.items():
            self._columns[written(name)] = np.broadcast_to(values, self.sample.size)[self.rows]
        return texts(columns)

    def _ids(self, role: str, names: Sequence[Hashable]) -> tuple[str, ...]:
        """As text, so that the ids of two subgroups can be matched."""
        for name in names:
            codes, values = pd.factorize(self._frame[name])
            spelt = [repr(plain(value)) if values.dtype == object else value for value in values]
            self._columns[written(f"{role}.{name}")] = np.array(texts(spelt))[codes]
        return texts(f"{role}.{name}" for name in names)

    def _levels(self, column: str, role: Hashable) -> dict[str, Any]:
        """Adds the column. Gives its distinct values, as the data and its value labels spell them."""
        frame, names = self._frame, names_in(role)
        value_labels, codes = frame.attrs.get("value_labels", {}), [pd.factorize(frame[name])[0] for name in names]
        _, first, places = np.unique(np.column_stack(codes), axis=0, return_index=True, return_inverse=True)
        values = [[plain(value) for value in frame[name].iloc[first].tolist()] for name in names]
        labels = [[value_labels.get(name, {}).get(v, v) for v in own] for name, own in zip(names, values, strict=True)]
        spelt = _spellings(map(plain, zip(*values, strict=True)))
        self._columns[column] = np.array(spelt["exact"])[places.ravel()]
        return {"values": spelt, "labels": _spellings(map(plain, zip(*labels, strict=True)))}

    def _numbers(self, name: Hashable) -> Floats:
        return self._frame[name].astype(float).to_numpy()


def written(level: Level) -> str:
    """A level or a name as text that is the same in every locale."""
    return str(level).encode("unicode_escape").decode()


def texts(levels: Iterable[Level]) -> tuple[str, ...]:
    return tuple(map(written, levels))


def _products(products: Sequence[Product]) -> dict[str, Any]:
    return {
        f"product {k}": {"left": np.add(left, 1), "right": np.add(right, 1)}
        for k, (left, right) in enumerate(products, 1)
    }


def _spellings(levels: Iterable[Level]) -> dict[str, Any]:
    listed = list(levels)
    return {"exact": texts(listed), "loose": texts(map(_loose, listed))}


def _loose(level: Level) -> str:
    """One spelling for `1`, `1.0` and `True`, and for `(0, 1)` and `"0,1"`, whatever the case and spacing."""
    parts = (" ".join(part.split()).strip("'\"") for part in str(level).casefold().strip("()[] ").split(","))
    return ",".join({"true": "1", "false": "0"}.get(part, part.removesuffix(".0")) for part in parts)
