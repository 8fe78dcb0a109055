"""Users' own scikit-learn estimators, however they are put together."""

import pickle

import numpy as np
import pytest
from sklearn import ensemble
from sklearn.calibration import CalibratedClassifierCV
from sklearn.compose import TransformedTargetRegressor, make_column_selector, make_column_transformer
from sklearn.dummy import DummyClassifier, DummyRegressor
from sklearn.linear_model import LassoCV, LinearRegression, LogisticRegression, PoissonRegressor
from sklearn.model_selection import GridSearchCV, KFold
from sklearn.neighbors import KNeighborsClassifier
from sklearn.pipeline import Pipeline, make_pipeline
from sklearn.preprocessing import FunctionTransformer, OneHotEncoder, StandardScaler

import glate_nb as gl
from glate_nb.learners.nested import prepared
from tests.brought import effect, fit, same, table

DATA = table(600).assign(w=lambda d: np.where(d.z == 1, 9.0, 1.0))
WRAPPERS = {
    "pipeline": lambda model: make_pipeline(StandardScaler(), model),
    "search": lambda model: GridSearchCV(model, {}, cv=2, scoring="neg_log_loss"),
    "candidate": lambda model: GridSearchCV(
        Pipeline([("last", "passthrough")]), {"last": [model]}, cv=2, scoring="accuracy"
    ),
    "calibration": lambda model: CalibratedClassifierCV(model, cv=2),
    "stack": lambda model: ensemble.StackingClassifier([("a", model)], Insistent(), cv=2),
    "final": lambda model: ensemble.StackingClassifier([("a", DummyClassifier())], model, cv=2),
    "vote": lambda model: ensemble.VotingClassifier([("a", model)], voting="soft"),
}


class Insistent(LogisticRegression):
    def fit(self, x, y, sample_weight=None):
        assert np.array_equal(sample_weight, 1 + 8 * y)
        return super().fit(x, y, sample_weight)


@pytest.mark.filterwarnings("error::sklearn.exceptions.FitFailedWarning")
@pytest.mark.parametrize("outer", WRAPPERS)
def test_weights_pass_through_any_nesting_or_are_refused(outer):
    x, z, w = (DATA[name].to_numpy()[:60] for name in ("x", "z", "w"))
    for inner in WRAPPERS.keys() - {"candidate"}:
        prepared(WRAPPERS[outer](WRAPPERS[inner](Insistent())), 0, True).fit(x[:, None], z, sample_weight=w)
        with pytest.raises(gl.InputError, match="KNeighborsClassifier takes no `sample_weight`"):
            prepared(WRAPPERS[outer](WRAPPERS[inner](KNeighborsClassifier())), 0, True)


def test_a_weighted_search_sets_nested_parameters_and_every_object_keeps_its_class():
    x, z, w = DATA[["x"]].to_numpy(), DATA.z.to_numpy(), DATA.w.to_numpy()
    pipeline, grid = WRAPPERS["pipeline"](LogisticRegression()), {"logisticregression__C": [1e-6, 1.0]}
    ours = prepared(GridSearchCV(pipeline, grid, cv=2, scoring="neg_log_loss"), 0, True).fit(x, z, sample_weight=w)
    ours = pickle.loads(pickle.dumps(ours))
    theirs = pipeline.set_params(**ours.best_params_).fit(x, z, logisticregression__sample_weight=w)
    same(ours.predict_proba(x), theirs.predict_proba(x), 1e-12)
    assert len(set(ours.cv_results_["mean_test_score"])) == 2
    assert (type(ours._model), type(ours.best_estimator_._model)) == (GridSearchCV, Pipeline)


@pytest.mark.parametrize(
    "wrap",
    [ensemble.BaggingRegressor, ensemble.AdaBoostRegressor, TransformedTargetRegressor],
    ids=lambda wrap: wrap.__name__,
)
def test_a_pipeline_of_one_step_is_weighted_as_that_step_is(wrap):
    x, y, w = DATA[["x"]].to_numpy(), DATA.y.to_numpy(), DATA.w.to_numpy()
    models = (prepared(wrap(inner), 0, True) for inner in (make_pipeline(LinearRegression()), LinearRegression()))
    same(*(model.fit(x, y, sample_weight=w).predict(x) for model in models), 1e-12)


def test_a_wrapped_propensity_has_the_weighted_mean():
    wrapped = CalibratedClassifierCV(make_pipeline(StandardScaler(), LogisticRegression()), cv=2)
    found = fit(DATA, ["x"], weights="w", learner={"propensity": wrapped}, folds=2)
    propensity = np.asarray(found.nuisance.propensity)[:, 1]
    same(np.average(propensity, weights=DATA.w), np.average(DATA.z, weights=DATA.w), 0.03)
    assert type(wrapped.estimator) is Pipeline


@pytest.mark.parametrize(
    "step",
    [
        make_column_transformer(("passthrough", ["x"]), (OneHotEncoder(drop="first"), ["kind"])),
        make_column_transformer((OneHotEncoder(drop="first"), make_column_selector("kind")), remainder="passthrough"),
        FunctionTransformer(lambda frame: np.column_stack([frame["x"], frame["kind"] == "b"])),
    ],
)
def test_columns_are_picked_by_name(step):
    data, plain = DATA.assign(kind=np.where(DATA.group < 5, "a", "b")), (LinearRegression(), LogisticRegression())
    named = [make_pipeline(step, model) for model in plain]
    same(*(effect(data, ["x", "kind"], learner=pair, folds=2) for pair in (named, plain)), 1e-5)


def test_stacks_serve_as_a_pair():
    pair = (
        ensemble.StackingRegressor([("a", LinearRegression())], cv=2),
        make_pipeline(ensemble.StackingClassifier([("a", LogisticRegression())], cv=2)),
    )
    estimate, error = effect(DATA, ["x"], learner=pair, folds=2)
    assert abs(estimate - 2) < 3 * error


@pytest.mark.parametrize("options", [{}, {"blocks": "group"}], ids=str)
def test_outcome_learners_for_counts_and_classes(options):
    counts = DATA.assign(y=DATA.y.clip(0).round())
    logged = TransformedTargetRegressor(func=np.log1p, inverse_func=np.expm1)
    for data, model in (
        (counts, PoissonRegressor()),
        (counts, logged),
        (DATA.assign(y=DATA.y > 1), LogisticRegression()),
    ):
        estimate, error = effect(data, ["x"], learner={"outcome": model}, folds=2, **options)
        assert abs(estimate - effect(data, ["x"], **options)[0]) < error


def test_a_classifier_of_the_outcome_gives_its_mean():
    data = DATA.assign(y=np.digitize(DATA.y, [0, 2]) ** 2 + 3)
    same(*(effect(data, ["x"], learner={"outcome": model}, folds=2) for model in (DummyClassifier(), DummyRegressor())))
    with pytest.raises(gl.InputError, match="Use a regressor"):
        fit(DATA, ["x"], learner={"outcome": LogisticRegression()})


def test_seeds_reach_splitters_and_candidates():
    splitter = KFold(3, shuffle=True)
    pair = make_pipeline(LassoCV(cv=splitter)), LogisticRegression()
    same(*(effect(DATA, ["x", "group"], learner=pair, folds=2) for _ in range(2)), 0)
    assert splitter.random_state is None
    search = prepared(WRAPPERS["candidate"](ensemble.RandomForestClassifier()), 7, False)
    assert search.param_grid["last"][0].random_state == 7
