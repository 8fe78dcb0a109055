"""The errors of turning a table into a sample: columns, roles, levels, formulas and subgroups."""

import datetime

import numpy as np
import pandas as pd
import polars as pl
import pytest

import glate_nb as gl
from glate_nb import limits
from tests.remedies.cases import (
    LOTTERY,
    NEAR,
    SITES,
    WALD,
    Case,
    assert_right,
    each,
    errors_from_one,
    fit,
    fitting,
    responses,
    spoilt,
    wald,
)
from tests.remedies.refusals import refused

PLACE = np.arange(len(LOTTERY))
WITHOUT_FIRST = wald(LOTTERY[1:])
WITH_X, BY_SITE, BY_ROOM = fitting(covariates=["x"]), fitting(covariates=["site"]), fitting(cluster="room")
DAYS = pd.Series(pd.Timestamp("2020-01-01") + pd.to_timedelta(PLACE % 40, "D"))
EARLY_DAYS = pd.Series(pd.to_datetime([f"2020-{1 + place % 24 // 12}-{1 + place % 12}" for place in PLACE]))
UNCLEAR = EARLY_DAYS.dt.strftime("%d/%m/%Y")
ZONES = [datetime.datetime(2020, 1, 1 + p % 3, tzinfo=datetime.UTC if p % 2 else None) for p in PLACE]
ONE_HOT = LOTTERY.assign(no=1 - LOTTERY.t, yes=LOTTERY.t)
WORDS = LOTTERY.assign(t=LOTTERY.t.map({0: "no", 1: "yes"}))
FROM_ONE_HOT = ONE_HOT.assign(t=ONE_HOT[["no", "yes"]].idxmax(axis=1))
NO_YES, BINARY = gl.designs.binary(["no", "yes"]), gl.designs.binary()
ONE_SIDED = gl.Design([0, 1], {"never": [0, 0], "complier": [0, 1]})
THREE_ARMS = gl.Design([0, 1, 2], {"never": [0, 0, 0], "complier": [0, 1, 1]})
LONG_IDS = LOTTERY.assign(k=2**60 + PLACE % 3)


def adjusting(values, covariates=("k",), **options):
    return fitting(LOTTERY.assign(k=values), covariates=covariates, **options)


@each(
    Case(
        "must be numeric, but has text", fitting(spoilt("y", "n/a?")), fitting(spoilt("y", None)), gives=WITHOUT_FIRST
    ),
    Case("is infinite or undefined", fitting(spoilt("y", -np.inf)), fitting(spoilt("y", np.nan)), gives=WITHOUT_FIRST),
    Case(
        "cannot serve as levels",
        fitting(LOTTERY.assign(z=[(z,) if z else 0j for z in LOTTERY.z])),
        fitting(LOTTERY.assign(z=[str((z,) if z else 0j) for z in LOTTERY.z])),
    ),
    Case(
        "is numeric except for",
        fitting(spoilt("x", "?"), covariates=["x"]),
        fitting(spoilt("x", None), covariates=["x"]),
        gives=fitting(LOTTERY[1:], covariates=["x"]),
    ),
    Case(
        "column is a category",
        adjusting(np.where(PLACE < 50, "other", PLACE % 13)),
        adjusting(pd.Categorical(np.where(PLACE < 50, "other", PLACE % 13))),
        gives=NEAR,
    ),
    Case(
        "looks like an identifier",
        adjusting([f"p{p}" for p in PLACE]),
        adjusting([f"p{p}" for p in PLACE], None, cluster="k"),
        adjusting([f"p{p % 3}" for p in PLACE]),
        adjusting(PLACE),
        gives=NEAR,
    ),
    Case(
        "times with a time zone",
        adjusting(pd.Series(ZONES, dtype=object)),
        adjusting(pd.to_datetime(ZONES, utc=True)),
        gives=BY_SITE,
    ),
    Case(
        "is missing in every row that is used",
        adjusting(np.nan, ["x", "k"], missing="indicate"),
        adjusting(np.nan, ["x"], missing="indicate"),
        gives=WITH_X,
    ),
    Case(
        "too long to compute with exactly",
        fitting(LONG_IDS, covariates="I(k % 3)"),
        fitting(LONG_IDS, covariates="C(k)"),
        adjusting(LONG_IDS.k % 3),
        gives=BY_SITE,
    ),
    Case(
        "holds dates, except for",
        adjusting(["soon", *DAYS[1:].astype(str)]),
        adjusting([None, *DAYS[1:].astype(str)]),
        gives=fitting(LOTTERY.assign(k=PLACE % 40 * 1.0)[1:], covariates=["k"]),
    ),
    Case(
        "Which is meant? Write them as",
        adjusting(UNCLEAR),
        adjusting(EARLY_DAYS.astype(str)),
        adjusting(pd.to_datetime(UNCLEAR, format="%d/%m/%Y")),
        gives=adjusting(EARLY_DAYS),
    ),
    Case(
        "For fixed effects, write",
        adjusting(UNCLEAR),
        adjusting(UNCLEAR, "C(k)"),
        gives=adjusting(pd.Categorical(PLACE % 24)),
    ),
    Case("Every row has a missing value", adjusting(np.nan), adjusting(np.nan, [])),
    Case(
        "rows have missing values",
        fitting(spoilt("y", None), missing="raise"),
        fitting(spoilt("y", None), missing="drop"),
        gives=WITHOUT_FIRST,
    ),
    Case(
        "The table has 0 rows",
        fitting(LOTTERY[LOTTERY.site == "A"]),
        fitting(LOTTERY[LOTTERY.site == "a"]),
        gives=wald(LOTTERY[::3]),
    ),
    Case("The table has no column", fitting(outcome="Y"), fitting(outcome="y"), says="Did you mean `y`?"),
    Case(
        "Rename all but one", fitting(LOTTERY.rename(columns={"x": "y"})), fitting(LOTTERY.rename(columns={"x": "y2"}))
    ),
    Case(
        "Pass a pandas, polars or pyarrow table",
        fitting(LOTTERY.to_numpy()),
        fitting(pl.DataFrame(LOTTERY.to_dict("list"))),
    ),
)
def test_columns(case):
    case.follow()


@each(
    Case(
        "If these are its values, add them",
        fitting(treatment=LOTTERY.t.tolist()),
        fitting(LOTTERY.assign(k=LOTTERY.t.tolist()), treatment="k"),
    ),
    Case("Name each column once", fitting(instrument=["z", "z"]), fitting(instrument=["z"])),
    Case("For a column, use `blocks`", fitting(SITES, experiment="site"), fitting(SITES, blocks="site"), gives=NEAR),
    Case(
        "clustering goes one way or two",
        fitting(LOTTERY.assign(a=PLACE // 10, b=PLACE % 37), cluster=["room", "a", "b"]),
        fitting(LOTTERY.assign(a=PLACE // 10, b=PLACE % 37), cluster=["a", "b"]),
    ),
    Case(
        "must be the name of one column",
        fitting(outcome=LOTTERY.y),
        fitting(LOTTERY.assign(k=LOTTERY.y), outcome="k"),
        says="Add it to the table",
    ),
    Case(
        "must be the name of one column",
        fitting(outcome=["x", "y"]),
        lambda: fit(outcome="x").with_outcome("y"),
        says="with_outcome",
    ),
    Case("must be a list of column names. Add", fitting(covariates=LOTTERY[["x"]]), adjusting(LOTTERY.x), gives=WITH_X),
    Case("and also a covariate", fitting(covariates=["x", "t"]), WITH_X, gives=NEAR),
    Case(
        "so it cannot also be a block",
        fitting(SITES, blocks=["site", "z"]),
        fitting(SITES, blocks=["site"]),
        gives=NEAR,
    ),
    Case("has one cluster, so no variance", adjusting(1, None, cluster="k"), BY_ROOM),
    Case(
        "it could mean two things",
        fitting(cluster="room:site"),
        fitting(cluster=["room", "site"]),
        adjusting(LOTTERY.groupby(["room", "site"]).ngroup(), None, cluster="k"),
        says="`cluster=['room', 'site']`",
    ),
    Case(
        "to a probability or a column",
        fitting(SITES, propensity=[0.2, 0.5, 0.8]),
        fitting(SITES.assign(rest=1 - SITES.odds), propensity={0: "rest", 1: "odds"}),
        gives=NEAR,
    ),
    Case(
        "not strictly between 0 and 1",
        fitting(spoilt("odds", 1.0, SITES), propensity="odds"),
        fitting(SITES, propensity="odds"),
        fitting(SITES[1:], propensity="odds"),
        gives=NEAR,
    ),
    Case(
        "needs a label for every row",
        fitting(covariates=["x"], learner="linear", folds=PLACE * 0),
        fitting(covariates=["x"], learner="linear", folds=PLACE % 2),
        gives=NEAR,
    ),
    Case(
        "would leak data between folds",
        adjusting(LOTTERY.x, cluster="room", folds=PLACE % 2),
        adjusting(LOTTERY.x, cluster="room", learner="linear", folds=LOTTERY.room % 2),
        adjusting(LOTTERY.x, cluster="room", learner="linear", folds=2),
        gives=NEAR,
    ),
    Case(
        "Give one for each",
        adjusting(LOTTERY.x, folds=[0, 1]),
        adjusting(LOTTERY.x, learner="linear", folds=[0, 1] * 300),
        gives=NEAR,
    ),
    Case(
        "must be zero or more",
        adjusting([-1] + [2] * 599, None, weights="k"),
        adjusting([None] + [2] * 599, None, weights="k"),
        adjusting([0] + [2] * 599, None, weights="k"),
        gives=WITHOUT_FIRST,
    ),
    Case("is zero in all", adjusting(0, None, weights="k"), adjusting(2, None, weights="k")),
    Case(
        "with 0 for an empty cell",
        adjusting([None] + [1] * 599, None, frequency="k"),
        adjusting([0] + [1] * 599, None, frequency="k"),
        gives=fitting(LOTTERY[1:]),
    ),
    Case(
        "is negative or fractional",
        adjusting(0.5, None, frequency="k"),
        adjusting(0.5, None, weights="k"),
        adjusting(1, None, frequency="k"),
        gives=fit,
    ),
    Case(
        "people. Check the column",
        adjusting(0, None, frequency="k"),
        adjusting(2, None, frequency="k"),
        gives=fitting(pd.concat([LOTTERY] * 2)),
    ),
)
def test_roles(case):
    case.follow()


PAIRS = LOTTERY.assign(w=LOTTERY.z * (PLACE % 2))
OCCURRING = gl.Design([(0, 0), (1, 0), (1, 1)], {"never": [0, 0, 0], "complier": [0, 1, 1]})
SCORES = LOTTERY.assign(z=LOTTERY.z + PLACE / 1_000)


@each(
    Case("so there is nothing", fitting(LOTTERY[LOTTERY.z == 1]), fit, says="any filter on the rows"),
    Case(
        "it looks continuous", fitting(SCORES), fitting(SCORES.assign(z=pd.qcut(SCORES.z, 2, labels=False))), gives=NEAR
    ),
    Case("are one-hot: each row", fitting(ONE_HOT, treatment=["no", "yes"]), fitting(FROM_ONE_HOT)),
    Case(
        "but the design's levels",
        fitting(ONE_HOT, treatment=["no", "yes"], design=NO_YES),
        fitting(FROM_ONE_HOT, design=NO_YES),
        says="idxmax",
    ),
    Case(
        "but the design's levels",
        fitting(PAIRS, design=OCCURRING),
        fitting(PAIRS, instrument=["z", "w"], design=OCCURRING),
        fitting(PAIRS, design=ONE_SIDED),
        gives=NEAR,
    ),
    Case(
        "has no such level",
        fitting(spoilt("t", "yse", WORDS), design=NO_YES),
        fitting(WORDS, design=NO_YES),
        says="Did you mean `yes`?",
    ),
    Case(
        "or add the level to the design",
        fitting(LOTTERY.assign(z=LOTTERY.z + PAIRS.w), design=ONE_SIDED),
        fitting(LOTTERY.assign(z=LOTTERY.z + PAIRS.w), design=THREE_ARMS),
        gives=NEAR,
    ),
    Case(
        "which no type in the design does",
        fitting(design=gl.Design([1, 0], ONE_SIDED.types)),
        fitting(design=ONE_SIDED),
    ),
    Case(
        "add a type that explains them",
        fitting(spoilt("t", 1, rows=9), design=ONE_SIDED),
        fitting(spoilt("t", 1, rows=9), design=BINARY),
        gives=wald(spoilt("t", 1, rows=9)),
    ),
    Case("No row has `", fitting(design=THREE_ARMS), fitting(design=ONE_SIDED), says="Remove that value"),
    Case(
        "needs every one of its combinations",
        fitting(PAIRS, instrument=["z", "w"], design=gl.designs.several_instruments(2)),
        fitting(PAIRS),
        fitting(PAIRS, instrument=["z", "w"], design=OCCURRING),
        gives=NEAR,
    ),
    Case("`design` must be a `gl.Design`", fitting(design="binary"), fitting(design=BINARY)),
    Case("This design needs an instrument", fitting(instrument=None, design=BINARY), fitting(design=BINARY)),
    Case(
        "or leave `design` out",
        fitting(LOTTERY.assign(y=LOTTERY.y - LOTTERY.t + LOTTERY.z), treatment="z", instrument=None, design=BINARY),
        fitting(LOTTERY.assign(y=LOTTERY.y - LOTTERY.t + LOTTERY.z), treatment="z", instrument=None),
        gives=NEAR,
    ),
)
def test_levels(case):
    case.follow()


def test_a_dose_is_cut_where_the_instrument_moves_no_one_within_a_piece():
    rng = np.random.default_rng(0)
    data = responses(rng, rng.random(2_000) < 0.5)
    usual = rng.random(2_000)
    # The offer adds one unit to a dose that is otherwise between 0 and 1, and each unit adds 1 to the outcome.
    data = data.assign(t=data.t + usual, y=data.y + usual)
    with refused("moves no one within a piece"):
        fit(data)
    assert_right(fit(data.assign(t=data.t >= 1)), NEAR)
    assert errors_from_one(fit(data.assign(t=data.t >= 1.5))) > 5


SPACED = LOTTERY.rename(columns={"x": "x 1"})
WAVES = LOTTERY.assign(**{f"v{j}": np.sin(j * PLACE) for j in range(1, 21)})


@each(
    Case(
        "Cannot read the formula",
        fitting(SPACED, covariates="(x 1"),
        fitting(SPACED, covariates="`x 1`"),
        fitting(SPACED, covariates=["x 1"]),
        gives=WITH_X,
    ),
    Case(
        "must be a right-hand side only",
        fitting(covariates="y ~ C(site)"),
        fitting(covariates="C(site)"),
        gives=BY_SITE,
    ),
    Case(
        "Cannot evaluate the formula", fitting(covariates="np.log(site)"), fitting(covariates="C(site)"), gives=BY_SITE
    ),
    Case(
        "would ignore or overwrite",
        fitting(covariates="np.exp(x, room)"),
        fitting(covariates="np.exp(x)"),
        gives=adjusting(np.exp(LOTTERY.x)),
    ),
    Case(
        "the size must be a whole number",
        fitting(covariates="poly(x, 500)"),
        fitting(covariates="poly(x, 2)"),
        gives=NEAR,
    ),
    Case("A formula cannot contain", fitting(covariates="I(x.rank())"), adjusting(LOTTERY.x.rank()), gives=NEAR),
    Case(
        "Use fewer interactions",
        fitting(WAVES, covariates="*".join(WAVES.columns[-20:])),
        fitting(WAVES, covariates="v1*v2 + v3"),
        gives=NEAR,
    ),
)
def test_formulas(case):
    case.follow()


def test_covariates_that_expand_too_far(monkeypatch):
    monkeypatch.setattr(limits, "MAX_COLUMNS", 16)
    data = SITES.assign(k=np.arange(len(SITES)) // 6 % 3)
    formulas = "C(site) * C(k)", "C(region) * C(k)", "C(site) + C(k)"
    wide, *fewer = (fitting(data, covariates=formula, learner="linear") for formula in formulas)
    Case("Merge the levels of large categories", wide, *fewer, gives=NEAR).follow()


def by(column, level, data=LOTTERY):
    return lambda: fit(data).by(column)[level]


SITE_A = wald(LOTTERY[::3])
TINY = LOTTERY.assign(k=np.where(PLACE == 1, "tiny", LOTTERY.site), pairs=PLACE % 50 * 2 + LOTTERY.z, none=None)


@each(
    Case("There is no subgroup", by("site", "A "), by("site", "a"), gives=SITE_A, says="Did you mean `a`?"),
    Case("could not be fitted", by("k", "tiny", TINY), by("site", "a", TINY), gives=SITE_A, says="nothing to compare"),
    Case("Use a column with larger groups", by("pairs", 0, TINY), by("site", "a", TINY), gives=SITE_A),
    Case("columns that were fixed beforehand", by("t", 1), by("site", "a"), gives=SITE_A),
    Case(
        "`by` needs a column's name", by(LOTTERY.site, "a"), by("k", "a", LOTTERY.assign(k=LOTTERY.site)), gives=SITE_A
    ),
    Case("so it defines no subgroup", by("none", "a", TINY), by("site", "a", TINY), gives=SITE_A),
    Case(
        "subgroups. Cut it into a",
        by("x", 0),
        by("x", 0, LOTTERY.assign(x=pd.qcut(LOTTERY.x, 2, labels=False))),
        gives=wald(LOTTERY[LOTTERY.x < LOTTERY.x.median()]),
    ),
)
def test_subgroups(case):
    case.follow()


@pytest.fixture
def saved(tmp_path):
    LOTTERY.to_csv(tmp_path / "trial.csv", index=False)
    return tmp_path / "trial.csv"


def test_options_for_reading(saved):
    right = fitting(saved, read={"delimiter": ","})
    Case("`read` is a dict of options", fitting(read={"delimiter": ","}), right).follow()
    Case("`read` has no option", fitting(saved, read={"delimeter": ","}), right, says="mean `delimiter`?").follow()


def test_a_table_that_changes_after_the_fit(saved):
    lazy = pl.scan_csv(saved)
    first, collected = fit(saved, outcome="x"), fit(lazy.collect(), outcome="x")
    LOTTERY[::-1].to_csv(saved, index=False)
    with refused("has changed since it was fitted"):
        first.with_outcome("y")
    assert_right(fit(saved, outcome="x").with_outcome("y"), WALD)
    assert_right(collected.with_outcome("y"), WALD)
