"""The optimal instruments `Ω(X)⁻¹ D(X)`, learned at the first step.

Any function of the covariates is a valid instrument, so the floors and shrinkage here trade a little
efficiency for stability and cannot bias the estimate.
"""

from functools import partial

import numpy as np

from glate_nb.arrays import Floats
from glate_nb.estimands.regression.families import Family
from glate_nb.estimands.regression.model import Model
from glate_nb.scores import Fitted

_MOST_COVARIATES = 30


def optimal_instruments(model: Model, family: Family, coefficients: Floats, fitted: Fitted) -> dict[int, Floats]:
    """For each treatment, coefficients by rows. `fitted` holds the first step's regressions of the residual."""
    sample, nuisance = model.sample, model.scores.nuisances[0]
    own = model.own @ coefficients
    residuals = family.residual(sample.outcome, own)
    count = len(model.treatments)
    covariance = np.zeros((sample.size, count, count))
    means = np.zeros((len(sample.design.instrument), sample.size, count))
    share = np.zeros(sample.size)
    slopes = []
    for position, t in enumerate(model.treatments):
        regressors, weights = model.regressors(t), model.targets[t].contrast.parts[0][1][t]
        index = regressors @ coefficients
        cells = [z for z in np.flatnonzero(weights).tolist() if (t, z) in fitted]
        variance = partial(_variance, model, (sample.treatment == t) & np.isin(sample.instrument, cells), index)
        spread = variance(residuals - sum(fitted[t, z] * (sample.instrument == z) for z in cells))
        for z in cells:
            chance = np.maximum(nuisance.choice[t, z], 0.01)
            share += weights[z] * nuisance.choice[t, z] / count
            means[z, :, position] = weights[z] * chance * fitted[t, z] / np.sqrt(nuisance.propensity[z])
            covariance[:, position, position] += (
                weights[z] ** 2 * chance * (spread + fitted[t, z] ** 2) / nuisance.propensity[z]
            )
        slopes.append(regressors * family.sensitivity(sample.outcome, own, index, variance)[:, None])
    # Shrinking the part that is subtracted keeps Ω positive definite.
    covariance -= 0.9 * np.einsum("zit,zis->its", means, means)
    typical = sample.sampling.mean(share)
    share = np.maximum(0.8 * share + 0.2 * typical, 0.2 * abs(typical))
    instruments = np.linalg.solve(covariance, np.stack(slopes, axis=1)) * share[:, None, None]
    instruments /= np.abs(instruments).mean()
    return {t: np.ascontiguousarray(instruments[:, position].T) for position, t in enumerate(model.treatments)}


def _variance(model: Model, inside: np.ndarray, index: Floats, residuals: Floats) -> Floats:
    """A log-quadratic model of the squared residuals of the rows `inside`, predicted for every row."""
    from sklearn.linear_model import GammaRegressor

    weights = model.sample.sampling.row_weights[inside]
    level = np.average(residuals[inside] ** 2, weights=weights)
    if level == 0 or inside.sum() < 50:
        return np.full(len(index), level or 1.0)
    columns = list(model.sample.covariates.columns.values())
    columns = [index, *(columns if len(columns) <= _MOST_COVARIATES else model.own.T)]
    features = np.column_stack([_standard(model, column) for column in columns])
    features = np.column_stack([features, features**2 / 2])
    if not np.ptp(features[inside], axis=0).any():
        return np.full(len(index), level)
    # The ridge is a prior that one standard deviation of a covariate moves the variance by about a third.
    regressor = GammaRegressor(alpha=30 / weights.sum(), solver="newton-cholesky", tol=1e-9)
    regressor.fit(features[inside], residuals[inside] ** 2 / level + 1e-3, sample_weight=weights)
    predicted = regressor.predict(features)
    return level * np.clip(predicted, predicted[inside].min(), predicted[inside].max())


def _standard(model: Model, column: Floats) -> Floats:
    centred = column - model.sample.sampling.mean(column)
    if np.ptp(column) <= 1e-12 * np.abs(column).max():
        return np.zeros(len(column))
    return np.clip(centred / np.sqrt(model.sample.sampling.mean(centred**2)), -3, 3)
