"""Results survive pickling, and running out of memory is explained."""

import pickle

import pytest

import glate_nb as gl
from tests.brought import fit, table

QUESTIONS = {
    "fit": lambda found: found,
    "summary": lambda found: found.summary(),
    "itt": lambda found: found.itt(),
    "two_stage": lambda found: found.two_stage(),
    "table": lambda found: found.table(),
    "by": lambda found: found.by("half")[1],
    "causal_response": lambda found: found.causal_response(),
    "cdf": lambda found: found.cdf(1, at=[0, 1]),
    "quantile": lambda found: found.quantile(1, q=0.5),
    "gmm": lambda found: found.gmm(gl.Moment(lambda y, x, theta: y - theta[0], 1), [0.0]),
    "regress": lambda found: found.regress("t + x"),
    "validity": lambda found: found.test_validity(),
    "bounds": lambda found: found.bounds(1, "never", outcome_range=(-9, 9)),
    "quantile_bounds": lambda found: found.bounds(0, "always", q=0.5, outcome_range=(-9, 9)),
    "share_bounds": lambda found: found.share_bounds(),
    "sensitivity": lambda found: found.sensitivity(1, 0),
    "attrition": lambda found: found.attrition(),
    **{name: getattr(gl.Fit, name) for name in ("profile", "overlap", "balance", "nuisance_fit", "strength")},
}


@pytest.fixture(scope="module")
def found():
    data = table(300)
    return fit(data.assign(y=data.y.round().mask(data.index < 9), half=data.index % 2), "x + I(x^2)")


@pytest.mark.parametrize("name", QUESTIONS)
def test_every_result_pickles(found, name):
    result = QUESTIONS[name](found)
    copy = pickle.loads(pickle.dumps(result))
    assert str(copy) == str(result)
    if name == "regress":
        assert copy.marginal_effects().tidy().equals(result.marginal_effects().tidy())


def test_running_out_of_memory_has_a_remedy(found, monkeypatch):
    def exhausted(*arguments):
        raise MemoryError

    monkeypatch.setattr("glate_nb.sample.formula.SafeFormula.matrix", exhausted)
    for call in (lambda: fit(table(50), "I(x)"), lambda: found.regress("t")):
        with pytest.raises(gl.LimitError, match="more memory"):
            call()
