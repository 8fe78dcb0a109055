"""The bundled data sets. `data/README.md` gives their sources, columns and licences."""

import pandas as pd

from glate_nb.bundled import bundled

__all__ = ["birthweight", "card", "k401"]


def card() -> pd.DataFrame:
    """Card's (1995) data on growing up near a college, schooling and wages.

    The outcome is the log wage `lwage`, and the instrument is `nearc4`: living near a four-year college in 1966. The
    treatment is years of schooling `educ`, its three levels `college`, or a degree `ba`.

    Returns:
        A data frame of 3,010 young men.

    Examples:
        >>> import glate_nb as gl
        >>> gl.datasets.card()["college"].value_counts(sort=False).to_dict()
        {'none': 1489, 'some': 704, 'four_year': 817}
    """
    return _load("card", college=["none", "some", "four_year"])


def k401() -> pd.DataFrame:
    """Abadie's (2003) data on 401(k) plans and savings.

    The outcome is net financial assets `nettfa`, in thousands of dollars, and the instrument is eligibility `e401k`.
    The treatment is participation `p401k`, or `plan`, which also tells those with an IRA from those with no plan.

    Returns:
        A data frame of 9,275 households.

    Examples:
        >>> import glate_nb as gl
        >>> gl.datasets.k401()["plan"].value_counts(sort=False).to_dict()
        {'none': 5282, 'ira': 1431, '401k': 2562}
    """
    return _load("401k", plan=["none", "ira", "401k"])


def birthweight() -> pd.DataFrame:
    """Cattaneo's (2010) data on smoking in pregnancy and birth weight.

    The outcome is `bweight`, in grams, and the treatment is `msmoke`, the mother's cigarettes a day. There is no
    instrument.

    Returns:
        A data frame of 4,642 births.

    Examples:
        >>> import glate_nb as gl
        >>> gl.datasets.birthweight()["msmoke"].value_counts(sort=False).to_dict()
        {'0': 3778, '1-5': 200, '6-10': 337, '11+': 327}
    """
    return _load("birthweight", msmoke=["0", "1-5", "6-10", "11+"])


def _load(name: str, **levels: list[str]) -> pd.DataFrame:
    dtypes = {column: pd.CategoricalDtype(order) for column, order in levels.items()}
    return pd.read_csv(bundled("data") / f"{name}.csv", dtype=dtypes)
