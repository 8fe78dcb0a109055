"""Bounds against published figures, and against a programme over whole response functions."""

import numpy as np
import pandas as pd
import pytest

import glate_nb as gl
from tests.bounds.cases import AWAY, Latent, fit

STEPS = gl.designs.ordered(list("lmh"))
FREE = gl.designs.unrestricted([0, 1], [0, 1])
RANGE = {"outcome_range": (0, 3)}


def ends(found):
    return pytest.approx((found.lower, found.upper), abs=1e-6)


@pytest.mark.parametrize(
    ("counts", "expected"),
    [
        ([74, 11514, 34, 2385, 12, 9663], (-0.19462285, 0.00539369)),
        ([158, 14, 52, 12, 23, 78], (0.39133192, 0.77921071)),
    ],
)
def test_balke_and_pearls_trials(counts, expected):
    table = pd.DataFrame({"z": [0, 0, 1, 1, 1, 1], "t": [0, 0, 0, 0, 1, 1], "y": [0, 1] * 3, "n": counts})
    found = fit(table, FREE, frequency="n").bounds(1, "everyone", versus=0, outcome_range=(0, 1))
    assert (found.lower, found.upper) == pytest.approx(expected, abs=1e-8)
    assert found.conf_int().conf_low < found.conf_int(covers="parameter").conf_low < found.lower


@pytest.mark.parametrize("seed", range(2))
@pytest.mark.parametrize(
    ("design", "treatment", "versus", "among"),
    [(AWAY, "a", "c", "to_a"), (AWAY, "a", "c", "everyone"), (STEPS, "h", "l", "l_to_h"), (FREE, 1, 0, "everyone")],
)
def test_effects_cdfs_and_the_treated(design, treatment, versus, among, seed):
    world = Latent(design, seed)
    fitted, members = world.fit(), design.names(design.members(among))

    def inside(name, y):
        return name in members

    def treated(name, y):
        # The second arm is twice the size of the first.
        return inside(name, y) * (np.array(design.types[name]) == treatment) @ [1, 2]

    def effect(name, y):
        return y[treatment] - y[versus]

    assert world.bounds(effect, inside) == ends(fitted.bounds(treatment, among, versus=versus, **RANGE))
    found = fitted.bounds(treatment, among, versus=versus, given=treatment, **RANGE)
    assert world.bounds(effect, treated) == ends(found)
    assert world.bounds(lambda name, y: y[versus] <= 1, inside) == ends(fitted.bounds(versus, among, at=1))
    found = fitted.bounds(treatment, among, versus=versus, at=0.5)
    assert world.bounds(lambda name, y: (y[treatment] < 1) - (y[versus] < 1), inside) == ends(found)
    expected = np.array(world.bounds(treated, lambda name, y: 1)) / 3
    assert tuple(expected) == ends(fitted.share_bounds(among, given=treatment))


@pytest.mark.parametrize("q", [0.3, 0.5, 0.8])
def test_quantiles_invert_the_cdf(q):
    world = Latent(AWAY, 3)
    cdfs = np.array(
        [world.bounds(lambda _, y, at=at: y["c"] <= at, lambda name, _: name == "to_a") for at in (0, 1, 3)]
    )
    upper, lower = np.array([0, 1, 3])[(cdfs >= q).argmax(axis=0)]
    assert (lower, upper) == ends(world.fit().bounds("c", "to_a", q=q))
    treated = float(world.fit().quantile("a", "to_a", q=q))
    assert (treated - upper, treated - lower) == ends(world.fit().bounds("a", versus="c", q=q))


@pytest.mark.parametrize(("design", "order", "among"), [(AWAY, "cab", "to_a"), (STEPS, "lmh", "everyone")])
def test_monotone_response(design, order, among):
    def rises(name, y):
        return y[order[0]] <= y[order[1]] <= y[order[2]]

    # Small effects leave the assumption something to buy.
    world = Latent(design, 1, keep=lambda name, y: rises(name, y) and y[order[1]] - y[order[0]] <= 1)
    members = design.names(design.members(among))
    expected = world.bounds(lambda _, y: y[order[1]] - y[order[0]], lambda name, _: name in members, allowed=rises)
    assumption = gl.assume.monotone_response(list(order))
    found = world.fit().bounds(order[1], among, versus=order[0], assume=[assumption], **RANGE)
    assert expected == ends(found)
    assert found.lower > found.by_assumption()[0].lower + 0.01


def test_dominance_and_equal_means():
    world = Latent(AWAY, 2)
    fitted = world.fit()
    share = {name: world.truth @ world.vector(lambda own, _, name=name: own == name) for name in AWAY.types}

    def gap(treatment, high, low):
        return lambda name, y: y[treatment] * ((name == low) / share[low] - (name == high) / share[high])

    def effect(name, y):
        return y["a"] - y["c"]

    expected = world.bounds(effect, lambda name, _: name == "to_a", [gap("c", "to_a", "to_b")])
    assert expected == ends(fitted.bounds("a", versus="c", assume=gl.assume.dominance("c", "to_a", "to_b")))
    limits = [gap("a", "to_a", "never"), gap("a", "to_b", "to_a"), gap("a", "to_a", "to_b")]
    assume = [gl.assume.dominance("a", "to_a", "never"), gl.assume.same_mean("a", ["to_a", "to_b"])]
    expected = world.bounds(effect, lambda name, _: 1, limits)
    assert expected == ends(fitted.bounds("a", "everyone", versus="c", assume=assume, **RANGE))


@pytest.mark.parametrize(("lower", "pivot"), [("always_l", "always_l"), ("l_to_m", "l switchers")])
def test_dominance_without_identified_shares(lower, pivot):
    world = Latent(STEPS, 0)
    fitted = world.fit()
    known = float(fitted.mean("l", pivot))
    expected = world.bounds(
        lambda _, y: y["l"], lambda name, _: name == "l_to_h", [lambda name, y: (name == "l_to_h") * (known - y["l"])]
    )
    assert expected == ends(fitted.bounds("l", "l_to_h", assume=gl.assume.dominance("l", "l_to_h", lower)))


@pytest.mark.parametrize("share", [0.01, 0.08])
def test_an_omitted_type(share):
    wider = gl.Design([0, 1], {**AWAY.types, "back": ["a", "c"]})
    world = Latent(wider, 0, keep=lambda name, y: name != "back")
    expected = world.bounds(
        lambda _, y: y["a"] - y["c"], lambda name, _: name == "to_a", [lambda name, _: (name == "back") - share]
    )
    row = world.fit(AWAY).sensitivity("a", "c", omitted={"back": ["a", "c"]}, shares=share).tidy().iloc[0]
    assert expected == ends(row)
