"""The optimal instruments `Ω(X)⁻¹ D(X)`, learned at the first step.

Any function of the covariates is a valid instrument, so the floors and shrinkage here trade a little
efficiency for stability and cannot bias the estimate.
"""

from collections.abc import Callable, Sequence
from functools import partial

import numpy as np

from glate_nb.arrays import Bools, Floats
from glate_nb.estimands.regression.families import Function
from glate_nb.estimands.regression.model import RegressionModel
from glate_nb.estimators.nuisance import Fitted
from glate_nb.sample.ordering import ordered_columns

# From a treatment, the rows that inform it and a model of variances there, to `D`: rows by moments by parameters.
Slopes = Callable[[int, Bools, Function], Floats]
_MOST_COVARIATES = 30


def optimal_instruments(
    model: RegressionModel, residuals: Floats, fitted: Sequence[Fitted], slopes: Slopes, coefficients: Floats | None
) -> dict[int, Floats]:
    """For each treatment: moments by parameters by rows.

    `residuals` are the first step's, moments by rows, and `fitted` holds their regressions. `coefficients`
    give its index, if the model has one.
    """
    sample, nuisance = model.sample, model.scores.nuisances[0]
    propensity = nuisance.propensity
    if model.scores.spec.has_blocks:
        # The model holds over the blocks and not within each, so an instrument must not vary with them.
        propensity = np.array([[1 / sample.sampling.mean(np.broadcast_to(1 / p, sample.size))] for p in propensity])
    count, moments = len(model.treatments), len(residuals)
    covariance = np.zeros((sample.size, count * moments, count * moments))
    means = np.zeros((len(sample.design.instrument), sample.size, count * moments))
    share = np.zeros(sample.size)
    places = {t: slice(position * moments, (position + 1) * moments) for position, t in enumerate(model.treatments)}
    derivatives = []
    for t, place in places.items():
        weights = model.targets[t].contrast.parts[0][1][t]
        cells = [z for z in np.flatnonzero(weights).tolist() if (t, z) in fitted[0]]
        inside = (sample.treatment == t) & np.isin(sample.instrument, cells)
        index = None if coefficients is None else model.regressors(t) @ coefficients
        variance = partial(_variance, model, inside, index)
        expected = {z: np.column_stack([np.broadcast_to(f[t, z], sample.size) for f in fitted]) for z in cells}
        errors = residuals.T - sum(expected[z] * (sample.instrument == z)[:, None] for z in cells)
        spreads = np.sqrt(np.column_stack([variance(column) for column in errors.T]))
        within = _outer(spreads) * _correlation((errors / spreads)[inside], sample.sampling.row_weights[inside])
        for z in cells:
            probability = np.maximum(nuisance.responses.choice[t, z], 0.01)
            share += weights[z] * nuisance.responses.choice[t, z] / count
            means[z, :, place] = (weights[z] * probability / np.sqrt(propensity[z]))[:, None] * expected[z]
            size = weights[z] ** 2 * probability / propensity[z]
            covariance[:, place, place] += size[:, None, None] * (within + _outer(expected[z]))
        derivatives.append(slopes(t, inside, variance))
    # Shrinking the part that is subtracted keeps Ω positive definite.
    covariance -= 0.9 * np.einsum("zit,zis->its", means, means)
    typical = sample.sampling.mean(share)
    share = np.maximum(0.8 * share + 0.2 * typical, 0.2 * abs(typical))
    instruments = np.linalg.solve(covariance, np.concatenate(derivatives, axis=1)) * share[:, None, None]
    instruments /= np.abs(instruments).mean()
    return {t: np.ascontiguousarray(instruments[:, place].transpose(1, 2, 0)) for t, place in places.items()}


def _outer(columns: Floats) -> Floats:
    return columns[:, :, None] * columns[:, None, :]


def _correlation(errors: Floats, weights: Floats) -> Floats:
    """One for all values of the covariates. It is shrunk a little, as a moment may repeat another."""
    products = (errors.T * weights) @ errors
    sizes = np.sqrt(np.diag(products))
    correlation = 0.98 * products / np.maximum(np.outer(sizes, sizes), 1e-300)
    np.fill_diagonal(correlation, 1)
    return correlation


def _variance(model: RegressionModel, inside: Bools, index: Floats | None, residuals: Floats) -> Floats:
    """A log-quadratic model of the squared residuals of the rows `inside`, predicted for every row."""
    from sklearn.linear_model import GammaRegressor

    sampling, covariates = model.sample.sampling, model.sample.covariates
    weights = sampling.row_weights[inside]
    level = np.average(residuals[inside] ** 2, weights=weights)
    columns = [] if index is None else [index]
    is_narrow = covariates.width <= _MOST_COVARIATES
    columns += ordered_columns(model.sample, covariates.regressors) if is_narrow else list(model.own.T)
    if level == 0 or sampling.tally(inside) < 50 or not columns:
        return np.full(sampling.rows, level or 1.0)
    features = np.column_stack([_standard(model, column) for column in columns])
    features = np.column_stack([features, features**2 / 2])
    if not np.ptp(features[inside], axis=0).any():
        return np.full(sampling.rows, level)
    # The ridge is a prior that one standard deviation of a covariate moves the variance by about a third.
    people = weights.sum() * sampling.size / sampling.rows
    regressor = GammaRegressor(alpha=30 / people, solver="newton-cholesky", tol=1e-9)
    regressor.fit(features[inside], residuals[inside] ** 2 / level + 1e-3, sample_weight=weights)
    predicted = regressor.predict(features)
    return level * np.clip(predicted, predicted[inside].min(), predicted[inside].max())


def _standard(model: RegressionModel, column: Floats) -> Floats:
    centred = column - model.sample.sampling.mean(column)
    if np.ptp(column) <= 1e-12 * np.abs(column).max():
        return np.zeros(len(column))
    return np.clip(centred / np.sqrt(model.sample.sampling.mean(centred**2)), -3, 3)
