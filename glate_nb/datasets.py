"""The bundled data sets. `data/README.md` gives their sources, columns and licences."""

import pandas as pd

from glate_nb.bundled import bundled

__all__ = ["birthweight", "card", "k401"]


def card() -> pd.DataFrame:
    """Card's (1995) 3,010 young men: the log wage `lwage`, `college`, and the instrument `nearc4`."""
    return _load("card", college=["none", "some", "four_year"])


def k401() -> pd.DataFrame:
    """Abadie's (2003) 9,275 households: assets `nettfa`, participation `p401k`, `plan`, and eligibility `e401k`."""
    return _load("401k", plan=["none", "ira", "401k"])


def birthweight() -> pd.DataFrame:
    """4,642 births from Cattaneo (2010): `bweight` in grams, and cigarettes a day in `msmoke`."""
    return _load("birthweight", msmoke=["0", "1-5", "6-10", "11+"])


def _load(name: str, **levels: list[str]) -> pd.DataFrame:
    dtypes = {column: pd.CategoricalDtype(order) for column, order in levels.items()}
    return pd.read_csv(bundled("data") / f"{name}.csv", dtype=dtypes)
