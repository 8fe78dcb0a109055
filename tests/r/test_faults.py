"""Faults planted in the library. Each must fail the cross-check, which it could not if R were given our working."""

from dataclasses import replace

import numpy as np
import pytest

import glate_nb as gl
from glate_nb.design import Contrast, groups, identification
from glate_nb.r.comparison import FORMULA, PACKAGE
from glate_nb.sample import matching, options
from tests.r.cases import assert_passes, draw, fit

pytestmark = pytest.mark.usefixtures("live_r")


def distort(monkeypatch, owner, name, change):
    right = getattr(owner, name)
    monkeypatch.setattr(owner, name, lambda *arguments, **named: change(right(*arguments, **named)))


def leaning(weights):
    return None if weights is None else weights * [1.0, 1.01]


def complement(contrast):
    return Contrast.of((within if within.all() else ~within, b) for within, b in contrast.parts)


def swapped(codes):
    return codes[[1, 0, 2]] if len(codes) == 3 else codes


FAULTS = {
    "a wrong contrast": (identification, "outcome_weights", leaning),
    "a wrong W for outcomes": (identification, "outcome_contrast", complement),
    "a wrong W for shares": (identification, "share_contrast", complement),
    "ignored weights": (options, "read_sampling", lambda sampling: replace(sampling, weights=None)),
    "ignored clusters": (options, "read_sampling", lambda sampling: replace(sampling, clusterings=())),
    "a swapped treatment": (matching, "match_levels", swapped),
    "a swapped instrument value": (matching, "match_levels", lambda codes: codes[::-1] if len(codes) == 2 else codes),
}


def checked(covariates):
    design = gl.designs.toward(2, [0, 1])
    return gl.r.crosscheck(fit(draw(design), design=design, covariates=covariates, weights="w", cluster="c"))


def failures(check):
    return check.tidy().query("status == 'fail'")


def test_without_a_fault_it_passes():
    assert_passes(checked(["g"]))


@pytest.mark.parametrize("fault", FAULTS)
def test_each_fault_fails_the_fits_own_numbers(monkeypatch, fault):
    distort(monkeypatch, *FAULTS[fault])
    check = checked(["g"])
    assert check.failed
    assert not check.passed
    assert FORMULA in set(failures(check).kind)


# An IV regression has no W, and is the same whichever way round its instrument is coded.
@pytest.mark.parametrize("fault", ["a wrong contrast", "ignored weights", "ignored clusters", "a swapped treatment"])
def test_the_packages_own_estimators_see_it_too(monkeypatch, fault):
    distort(monkeypatch, *FAULTS[fault])
    failed = failures(checked(None))
    assert "estimatr::iv_robust" in set(failed.function[failed.kind == PACKAGE])


def test_a_wrong_w_fails_just_the_terms_that_condition_on_a_treatment(monkeypatch):
    distort(monkeypatch, *FAULTS["a wrong W for outcomes"])
    failed = failures(gl.r.crosscheck(gl.load_study("card").fit())).quantity
    assert failed.str.contains("given|joint covariance").all()
    assert "mean(some | to_some, given some)" in set(failed)


def test_an_answer_to_a_question_that_is_not_identified_fails(monkeypatch):
    def least_squares(design, treatment, members):
        weights = np.zeros(design.response.shape[:2])
        weights[treatment] = np.linalg.lstsq(design.response[treatment].T.astype(float), members.astype(float))[0]
        return weights if weights.any() else None

    design = gl.designs.toward(2, [0, 1])
    asked = [design.members(name) for name in design.switchers()]
    monkeypatch.setattr(identification, "outcome_weights", least_squares)
    distort(monkeypatch, groups, "outcome_groups", lambda found: asked)
    failed = failures(gl.r.crosscheck(fit(design=design)))
    assert failed[failed.quantity.str.startswith("mean(2 |")].r.isna().any()
