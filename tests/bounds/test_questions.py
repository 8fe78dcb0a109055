"""Assumptions, sensitivity, attrition and tables of bounds, as a user meets them."""

import pickle
import warnings

import numpy as np
import pandas as pd
import pytest

import glate_nb as gl
from tests.bounds.cases import fit, numbers, people

BINARY = gl.designs.binary()


@pytest.fixture(scope="module")
def fitted():
    data = people(0, 2000)
    return fit(data.assign(y=data["y"] + 1.5 * (data["t"] == "a")))


def test_each_assumption_buys_something_and_equal_means_give_a_point(fitted):
    assume = [gl.assume.dominance("c", "to_a", "to_b"), gl.assume.same_mean("c", ["to_a", "to_b"])]
    found = fitted.bounds("a", versus="c", assume=assume)
    steps, point = found.by_assumption(), fitted.mean("a") - fitted.mean("c")
    assert (np.diff(steps.upper - steps.lower) < -0.5).all()
    np.testing.assert_allclose(numbers(found)[0], [float(point), float(point), *point.conf_int().iloc[0]])
    assert "dominance under c: to_a ≥ to_b" in repr(found)
    assert len(found.plot().get_yticklabels()) == 3


@pytest.mark.parametrize("assume", [[], [gl.assume.dominance("c", "to_a", "to_b")]])
def test_a_refuted_assumption_is_left_out_with_a_warning(fitted, assume):
    options, assumption = {"versus": "c"}, gl.assume.monotone_response(["a", "c"])
    with pytest.warns(gl.InferenceWarning, match="The data refute `monotone response: a ≤ c`"):
        found = fitted.bounds("a", assume=[*assume, assumption], **options)
    np.testing.assert_allclose(numbers(found), numbers(fitted.bounds("a", assume=assume, **options)))
    assert found.by_assumption().names[-1].startswith("(refuted)")


def test_an_identified_mean_still_refutes_and_a_true_assumption_is_quiet(fitted):
    data = people(1, 2000)
    with pytest.warns(gl.InferenceWarning, match="refute `same mean"):
        fit(data.eval("y = y + 2 * (kind == 'to_a')")).bounds(
            "a", assume=gl.assume.same_mean("a", ["to_a", "always_a"])
        )
    with warnings.catch_warnings():
        warnings.simplefilter("error", gl.InferenceWarning)
        fitted.bounds("a", versus="c", assume=gl.assume.monotone_response(["c", "a"]))


def test_an_unseen_outcome_is_bounded_only_as_far_as_assumed(fitted):
    found = fitted.bounds("a", "never", versus="c", assume=gl.assume.monotone_response(["c", "a"]))
    assert (found.lower, found.upper) == pytest.approx((0, np.inf), abs=1e-8)
    assert found.conf_int(covers="parameter").conf_high == np.inf
    found.plot()
    borrowed = fitted.bounds("a", "never", assume=gl.assume.same_mean("a", ["never", "to_a"]))
    assert borrowed.lower == borrowed.upper == float(fitted.mean("a"))
    median = fitted.bounds("a", ["never", "to_a"], q=0.5)
    assert median.lower < float(fitted.quantile("a")) < median.upper < np.inf
    with pytest.raises(gl.InputError, match="outcome_range"):
        fitted.bounds("a", "never", q=0.5)


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"assume": "monotone"}, "come from `gl.assume`"),
        ({"assume": gl.assume.monotone_response(["c", "d"])}, "no treatment `d`"),
        ({"assume": [gl.assume.monotone_response(order) for order in (["c", "a"], ["a", "c"])]}, "circle"),
        ({"assume": gl.assume.dominance("c", "to_a", "all switchers")}, "twice"),
        ({"assume": gl.assume.same_mean("c", "to_a")}, "at least two"),
        ({"q": 0.5, "at": 0}, "not both"),
        ({"q": 1.5}, "between 0 and 1"),
    ],
)
def test_bad_arguments(fitted, options, message):
    with pytest.raises(gl.InputError, match=message):
        fitted.bounds("c", "to_a", **options)


def test_groups_with_neither_shares_nor_means_cannot_be_ranked():
    design = gl.designs.ordered([1, 2, 3])
    with pytest.raises(gl.NotIdentifiedError, match="both of their shares"):
        fit(people(0, 500, design, None), design).bounds(2, "1_to_2", assume=gl.assume.dominance(2, "1_to_2", "2_to_3"))


def test_identified_quantiles_and_cdfs_are_the_estimates(fitted):
    for found, point in (
        (fitted.bounds("a", q=0.3), fitted.quantile("a", q=0.3)),
        (fitted.bounds("a", at=1), fitted.cdf("a", at=1)),
    ):
        assert (found.name, found.lower, found.upper) == (point.names[0], float(point), float(point))


def test_quantiles_of_a_continuous_outcome(fitted):
    """Half of those who leave `c` are `to_a`, so their median lies between the whole group's quartiles."""
    found, quartiles = fitted.bounds("c", "to_a", q=0.5), fitted.quantile("c", q=[0.25, 0.75]).tidy()
    np.testing.assert_allclose([found.lower, found.upper], quartiles["estimate"], atol=0.08)
    margins = np.abs(np.subtract(found.conf_int(), [found.lower, found.upper]))
    assert ((margins > 1.2 * quartiles["std_error"]) & (margins < 4 * quartiles["std_error"])).all()


def test_several_bounds_make_one_table(fitted, tmp_path):
    curve = fitted.bounds("c", "to_a", at=[-1, 0, 1])
    table = gl.stack(fitted.bounds("c", "to_a"), [fitted.share_bounds("to_a")], curve, fitted.mean("a"))
    assert table.names[2:] == (*curve.names, "mean(a | to_a)")
    assert table["mean(a | to_a)"].lower == float(fitted.mean("a"))
    table.to_csv(tmp_path / "bounds.csv")
    np.testing.assert_allclose(pd.read_csv(tmp_path / "bounds.csv").iloc[:, 1:], numbers(table))
    assert "Lower bound" in table.to_latex()
    assert [len(ax.get_yticks()) for ax in table.plot().figure.axes] == [2, 1, 3]  # means, a share, and a CDF
    assert curve.plot().get_xlabel() == "y"


def test_bounds_survive_pickling(fitted):
    for found in (fitted.bounds("a"), fitted.bounds("c", "to_a", assume=gl.assume.dominance("c", "to_a", "to_b"))):
        assert pickle.loads(pickle.dumps(found)).conf_int() == found.conf_int()


def test_a_group_that_never_takes_the_given_treatment_is_refused(fitted):
    for ask in (fitted.bounds, fitted.sensitivity):
        with pytest.raises(gl.NotIdentifiedError, match="ever takes `b`"):
            ask("a", among="to_a", given="b")


def test_defiers_have_a_closed_form_with_a_binary_outcome():
    table = pd.DataFrame({"z": [0] * 4 + [1] * 4, "t": [0, 0, 1, 1] * 2, "y": [0, 1] * 4})
    table["n"] = [3900, 3100, 1500, 1500, 1500, 1500, 2700, 4300]
    fitted = fit(table, BINARY, frequency="n")
    found = fitted.sensitivity(1, 0, omitted={"defier": [1, 0]}, shares=[0.1, 0, 0.05])
    share = np.array([0, 0.05, 0.1])
    expected = np.column_stack([share, (0.12 - share) / (0.4 + share), (0.12 + share) / (0.4 + share)])
    np.testing.assert_allclose(numbers(found)[:, :3], expected, atol=1e-8)
    np.testing.assert_allclose(numbers(found)[0, 3:], fitted.effect(1).conf_int().iloc[0])
    assert found.breakdown == pytest.approx(0.12, abs=1e-5)
    # The interval reaches zero where the instrument's effect, 0.12, is no longer significantly above the share.
    assert found.interval_breakdown() == pytest.approx(0.12 - 1.96 * 0.007, abs=0.002)
    assert fitted.sensitivity(1).breakdown == pytest.approx(0.12, abs=1e-5)
    assert found.plot().get_xlabel().startswith("Largest share of defier")
    with pytest.raises(gl.InputError, match="`complier`, which is in the design"):
        fitted.sensitivity(1, omitted={"other": [0, 1]})


def test_sensitivity_of_the_effect_against_each_alternative():
    design = gl.designs.toward("a", ["b", "c"])
    data = people(0, 2000, design, (0.15, 0.15, 0.2, 0.25, 0.25)).eval("y = y + (t == 'a')")
    fitted = fit(data, design)
    table = fitted.sensitivity("a", omitted={"back": ["a", "b"]}, shares=[0, 0.02]).tidy()
    assert table["lower"][1] < table["lower"][0] == float(fitted.effect("a")) < table["upper"][1]


def dropouts(rates, n=1500):
    rng = np.random.default_rng(0)
    z = rng.integers(0, len(rates), n)
    seen = rng.random(n) < np.array(rates)[z]
    return pd.DataFrame({"z": z, "t": (z > 0) * rng.integers(0, 2, n), "y": rng.lognormal(size=n)}).where(
        np.column_stack([z >= 0, seen, seen])
    )


@pytest.mark.parametrize("rates", [(0.6, 0.8), (0.8, 0.6), (0.7, 1.0)])
def test_lees_bounds_are_trimmed_means(rates):
    data = dropouts(rates)
    with pytest.warns(gl.DataWarning, match=r"differ by arm.*fit\.attrition"):
        found = fit(data, BINARY).attrition()
    seen = data["y"].notna().groupby(data["z"]).mean()
    more = int(seen.idxmax())
    values, other = np.sort(data["y"][data["z"] == more].dropna()), data["y"][data["z"] != more].mean()
    kept = np.clip(len(values) * seen.min() / seen.max() - np.arange(len(values)), 0, 1)
    expected = sorted((2 * more - 1) * (np.average(v, weights=kept) - other) for v in (values, values[::-1]))
    assert [found.lower, found.upper] == pytest.approx(expected, abs=1e-8)
    np.testing.assert_allclose(found.rates.params, seen)
    assert found.pvalue < 0.001


def test_even_gaps_are_not_blamed_and_no_gaps_give_the_instruments_effect(tmp_path):
    data = dropouts((0.8, 0.8))
    data.to_csv(tmp_path / "trial.csv", index=False)
    fitted = fit(tmp_path / "trial.csv", BINARY)
    assert "attrition" not in " ".join(fitted.notes)
    np.testing.assert_allclose(numbers(fitted.attrition()), numbers(fit(data, BINARY).attrition()))
    found = fit(data.dropna(), BINARY).attrition()
    assert found.lower == found.upper == pytest.approx(data.groupby("z")["y"].mean().diff().iloc[-1])
    assert found.pvalue == 1


def test_attrition_with_three_arms_and_with_other_gaps():
    design, data = gl.designs.ordered([0, 1], [0, 1, 2]), dropouts((0.6, 0.8, 0.7))
    found = fit(data, design).attrition()
    assert (len(found.bounds), found.test.df) == (2, 2)
    with pytest.raises(gl.InputError, match="between"):
        found.conf_int()
    assert fit(data, design).attrition(between=(2, 0)).lower == pytest.approx(-found.bounds[1].upper)
    with pytest.raises(gl.InputError, match="also lack a usable `w`"):
        fit(data.assign(w=data["y"].notna() * 1.0), design, weights="w").attrition()
    with pytest.warns(gl.DataWarning, match="attrition is understated"):
        fit(data.assign(w=np.where(data.index < 100, np.nan, 1)), design, weights="w").attrition()
