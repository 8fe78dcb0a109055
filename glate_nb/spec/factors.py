"""The covariates that are categories, however they are written: as text, as indicators, or as numbered ids."""

from collections.abc import Hashable, Mapping, Sequence

import numpy as np
import pandas as pd

from glate_nb import thresholds
from glate_nb.arrays import Floats
from glate_nb.codes import distinct_values, exclusive_sets
from glate_nb.inference.units import Units
from glate_nb.sample import Sample
from glate_nb.sample.covariates import Covariates
from glate_nb.sample.factor import Factor


def find_factors(covariates: Covariates, ids: Sequence[Hashable]) -> list[Factor]:
    """`ids` are numeric columns to take as categories."""
    terms, numbers, names = covariates.terms, covariates.numbers, list(covariates.numbers)
    factors = [Factor.of(terms[name]) for name in terms.columns.tolist() if name not in numbers or name in ids]
    for positions in exclusive_sets(list(numbers.values()), map(_stem, names)):
        run = [names[position] for position in positions]
        joined = _from_indicators(numbers, run)
        factors += [joined] if joined else [Factor.of(terms[name], is_indicator=True) for name in run]
    return sorted((factor for factor in factors if factor.size > 1), key=lambda factor: factor.name)


def few_valued(covariates: Covariates, factors: Sequence[Factor]) -> list[Factor]:
    """The other numeric columns with few values, which may mark groups as well as measure something."""
    return [
        Factor.of(pd.Series(values, name=name, copy=False))
        for name, values in quantities(covariates, factors).items()
        if distinct_values(values, thresholds.FEW_VALUES + 1) <= thresholds.FEW_VALUES
    ]


def quantities(covariates: Covariates, factors: Sequence[Factor]) -> dict[Hashable, Floats]:
    """The numeric columns that are no part of these factors."""
    taken = {term for factor in factors for term in factor.terms}
    return {name: values for name, values in covariates.numbers.items() if name not in taken}


def beside(sample: Sample, absorbed: Sequence[Factor]) -> pd.DataFrame:
    """The covariates that are no part of these factors."""
    return sample.covariates.regressors.drop(columns=[term for factor in absorbed for term in factor.terms])


def slope_terms(sample: Sample, absorbed: Factor | None, factors: Sequence[Factor]) -> pd.DataFrame:
    """The covariates that get slopes beside `absorbed`. A category that is constant within it needs none."""
    terms = sample.covariates.regressors
    for factor in factors:
        if absorbed is not None and Units(len(absorbed.codes), absorbed.codes).share(factor.codes):
            terms = terms.drop(columns=list(factor.terms), errors="ignore")
        elif not factor.terms:
            terms = terms.assign(**{factor.name: pd.Categorical(factor.codes)})
        elif len(factor.terms) == 1 and not factor.is_indicator:
            terms = terms.astype({factor.terms[0]: "category"})
    return terms


def _stem(name: Hashable) -> str:
    """The `C(school)` of a formula's `C(school)[T.12]`, and nothing for other names."""
    return str(name).partition("[")[0] if str(name).endswith("]") else ""


def _from_indicators(numbers: Mapping[Hashable, Floats], run: list[Hashable]) -> Factor | None:
    if len(run) < 2 and not _stem(run[0]):
        return None
    codes = np.zeros(len(numbers[run[0]]), dtype=np.intp)
    for code, name in enumerate(run, 1):
        codes[numbers[name] == 1] = code
    # Rare indicators exclude one another by chance.
    if not _stem(run[0]) and (codes == 0).mean() > 0.5:
        return None
    name = _stem(run[0]) or f"{run[0]} to {run[-1]}"
    codes, present = pd.factorize(codes, sort=True)
    labels = ["(the first level)", *(str(column).removeprefix(name) for column in run)]
    return Factor(name, codes, tuple(run), [labels[code] for code in present])
