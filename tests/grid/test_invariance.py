"""What must not matter. Each fit is made twice, from the same people described in two ways."""

from functools import cache

import pytest

import glate_nb as gl
from glate_nb.sample import frequency
from tests.grid import studies
from tests.grid.checks import assert_equal
from tests.grid.expected import cell, refusal
from tests.grid.questions import QUESTIONS, WITH_COVARIATES, Asking
from tests.grid.ways import CONTAINERS, KNOWN, Way, absorbed, modelled

DESIGN = studies.design("curved")
COVARIATES = ["site", "x", "sex"]
FITS = {
    "linear": modelled("linear", "ipw", COVARIATES, folds="fold", weights="w"),
    "series": modelled("series", "dml", COVARIATES, folds="fold"),
    "blocks": absorbed(blocks="site", covariates=["x", "sex"], folds="fold", cluster="home", variance="corrected"),
    "crossed effects": Way((), {"absorb": ["site", "wave"], "covariates": ["x", "sex"], "folds": "fold"}),
}
#: To save time, these are asked only for the effect.
BRIEF_FITS = {
    "cells": modelled("cells", "cep", ["site", "sex"], folds="fold"),
    "known": modelled("linear", "dml", ["x", "sex"], folds="fold", propensity=KNOWN),
    "lasso": modelled("lasso", "dml", COVARIATES, folds="fold"),
    "boosting": modelled("boosting", "dml", COVARIATES, settings={"rounds": 5}, folds="fold"),
    "local linear": modelled("local_linear", "dml", ["x"], folds="fold"),
    "numbered ids": absorbed(covariates=["number", "x", "sex"], folds="fold", variance="auto"),
    "partitioned blocks": absorbed(blocks="site", covariates=["x", "sex"], route="partitioned"),
}
EVERY = FITS | BRIEF_FITS
#: These solve many linear programmes, so each change puts them to one fit.
SLOW_QUESTIONS = {"bounds, in strata", "share_bounds", "sensitivity", "attrition", "attrition, in strata"}
#: Their versions in strata do all that these do.
REDUNDANT = {"bounds", "attrition, with gaps"}
COUNTED = studies.table("curved", 500)
#: A row for each person. Those who share a row of `COUNTED` are alike in everything.
PEOPLE = COUNTED.loc[COUNTED.index.repeat(COUNTED["people"])].reset_index(drop=True)


def _covariate_order(way):
    return Asking(way.fit(PEOPLE, DESIGN, covariates=way.options["covariates"][::-1]))


def _row_order(way):
    return Asking(way.fit(PEOPLE.sample(frac=1, random_state=0), DESIGN))


def _level_names(way):
    """The new names sort the other way."""
    taken, offered = {"a": 9, "b": 5, "c": 2}, {0: "without", 1: "offered"}
    types = {name: [taken[t] for t in path] for name, path in DESIGN.types.items()}
    sites = {f"s{k}": f"school {'zyxwvu'[k]}" for k in range(studies.SITES)}
    data = PEOPLE.assign(t=PEOPLE["t"].map(taken), z=PEOPLE["z"].map(offered), site=PEOPLE["site"].map(sites))
    data = data.assign(home=[f"h{-home}" for home in data["home"]], number=900 - data["number"])
    return Asking(
        way.fit(data, gl.Design(list(offered.values()), types, treatments=list(taken.values()))), site=sites["s4"]
    )


def _units(way):
    origin, scale = -3e5, 2e3
    data = PEOPLE.assign(**{name: origin + scale * PEOPLE[name] for name in ("y", "later", "net")})
    return Asking(way.fit(data, DESIGN), origin, scale)


def _container(way):
    return Asking(way.fit(CONTAINERS["Dask"](PEOPLE), DESIGN))


def _counts(way):
    return Asking(way.fit(COUNTED, DESIGN, frequency="people"))


#: How to make each change, and which fit, if any, gets the slow questions.
CHANGES = {
    "covariate order": (_covariate_order, "series"),
    "row order": (_row_order, "series"),
    "level names": (_level_names, "blocks"),
    "units": (_units, "series"),
    "container": (_container, None),
    "counts": (_counts, None),
    "counts unexpanded": (_counts, "blocks"),
}


def _questions(change, way):
    # Both are undone as the table is read, before any estimator sees it.
    if change in ("container", "counts") and way not in ("series", "blocks"):
        return []
    if way in BRIEF_FITS:
        return ["effect"]
    left_out = REDUNDANT if way == CHANGES[change][1] else REDUNDANT | SLOW_QUESTIONS
    if change == "counts unexpanded":
        # A note rightly says that people were assigned to groups.
        left_out = left_out | {"notes"}
    return [name for name in QUESTIONS | WITH_COVARIATES if name not in left_out and not refusal("curved", way, name)]


CELLS = [cell(change, way, question) for way in EVERY for change in CHANGES for question in _questions(change, way)]


@cache
def _changed(change, way):
    return CHANGES[change][0](EVERY[way])


@cache
def _original(way):
    return Asking(EVERY[way].fit(PEOPLE, DESIGN))


@cache
def _expected(way, question):
    return _original(way).answer(question)


@pytest.mark.parametrize(("change", "way", "question"), CELLS)
def test_the_answer_does_not_change(change, way, question, monkeypatch):
    if change == "counts unexpanded":
        monkeypatch.setattr(frequency, "MOST_REPEATED", 0)
    assert_equal(_changed(change, way).answer(question), _expected(way, question))
