import datetime
from decimal import Decimal

import numpy as np
import pandas as pd
import pyarrow as pa
import pytest

import glate_nb as gl

pytestmark = pytest.mark.usefixtures("live_r")

TABLE = pd.DataFrame(
    {
        "log wage (€)": [1.5, np.nan, -np.inf],
        "if": pd.array([1, None, 3], dtype="Int64"),
        '"); stop("': pd.array(["NA", None, "é `x` \\"], dtype="str"),
        "1st": pd.Categorical(["b", None, "NA"], ["b", "unused", "NA"]),
        "rank": pd.Categorical(["low", "high", None], ["low", "high"], ordered=True),
        "TRUE": pd.array([True, None, False], dtype="boolean"),
        "": [True, False, True],
        "n": [1, 2, 3],
        "when": pd.to_datetime(["2020-06-01 12:30", None, "1960-01-01 00:00"]).tz_localize("Europe/Paris"),
        "wait": pd.to_timedelta(["90s", None, "1D"]),
    }
)


def r(code):
    from rpy2 import robjects

    return robjects.r(code)


@pytest.mark.parametrize("rows", [3, 1, 0])
def test_a_table_comes_back_as_it_went(rows):
    # Integers and logicals come back nullable only if they have gaps.
    table = TABLE if rows == len(TABLE) else TABLE[:rows].astype({"if": int, "TRUE": bool})
    pd.testing.assert_frame_equal(gl.r.from_r(gl.r.to_r(table)), table)


def test_r_sees_factors_and_gaps():
    frame = gl.r.to_r(TABLE)
    assert list(r("function(d) sapply(d, function(x) class(x)[1])")(frame))[:6] == [
        *("numeric", "integer", "character", "factor", "ordered", "logical")
    ]
    assert list(r("function(d) colSums(is.na(d))")(frame)) == TABLE.isna().sum().tolist()


def test_other_kinds_of_column():
    table = pd.DataFrame(
        {
            "decimal": [Decimal("1.5"), None],
            "arrow": pd.array([1, None], dtype="int64[pyarrow]"),
            "wide": [2**40, -(2**31)],
            "id": [2**60, 2**60 + 1],
            "day": [datetime.date(2020, 1, 2), None],
            "empty": [None, None],
        }
    ).set_axis([7, 7])
    back = gl.r.from_r(gl.r.to_r(table))
    assert back.iloc[0, :5].tolist() == [1.5, 1, 2**40, str(2**60), pd.Timestamp("2020-01-02")]
    assert back.iloc[1].isna().tolist() == [True, True, False, False, True, True]
    assert gl.r.from_r(gl.r.to_r(pa.table({"a": [1, 2]}))).a.tolist() == [1, 2]


def test_repeated_names_survive():
    assert list(gl.r.from_r(gl.r.to_r(pd.DataFrame([[1, 2]], columns=["a", "a"])))) == ["a", "a"]


def test_a_data_set_from_a_package():
    star = gl.r.dataset("STAR", "AER")
    assert star.shape == (11_598, 47)
    assert list(star.stark.cat.categories) == ["regular", "small", "regular+aide"]
    assert star.readk.isna().sum() == 5_809
    assert gl.r.crosscheck(gl.fit(star, outcome="readk", treatment="stark", covariates=["gender"])).passed
    assert gl.r.dataset("mtcars", "datasets").index[0] == "Mazda RX4"
    assert len(gl.r.dataset("beaver2", "datasets")) == 100


def test_bad_input_is_named():
    with pytest.raises(gl.InputError, match="Did you mean `STAR`"):
        gl.r.dataset("star", "AER")
    with pytest.raises(gl.MissingDependencyError, match="not installed"):
        gl.r.dataset("STAR", "stop('x')")
    with pytest.raises(gl.InputError, match="takes an R data frame"):
        gl.r.from_r(TABLE)
    with pytest.raises(gl.InputError, match="`b` is a list"):
        gl.r.from_r(r("data.frame(a = 1:2, b = I(list(1, 2)))"))
    with pytest.raises(gl.InputError, match="NUL"):
        gl.r.to_r(pd.DataFrame({"a": ["x\0y"]}))


def test_estimates_reach_r_in_brooms_style():
    summary = gl.load_study("card").fit().summary()
    result = gl.r.to_r(summary)
    tidy, covariance = gl.r.from_r(result.rx2("tidy")), result.rx2("vcov")
    assert " ".join(tidy) == "term estimate std.error statistic p.value conf.low conf.high"
    assert tidy.estimate.tolist() == summary.params.tolist()
    assert tuple(covariance.rownames) == tuple(covariance.colnames) == summary.names
    np.testing.assert_array_equal(np.array(covariance), summary.cov)


def test_the_users_r_session_is_left_alone():
    r("set.seed(1); before <- .Random.seed; rowsum <- function(...) stop('masked')")
    try:
        assert gl.r.crosscheck(gl.load_study("card").fit()).tidy().note.str.contains("masked").sum() == 0
        assert r("identical(before, .Random.seed)")[0]
    finally:
        r("rm(before, rowsum)")


def test_spss_codes_for_missing_are_gaps():
    from rpy2 import robjects

    code = "d <- data.frame(y = c(1, -9, 98, NA)); attributes(d$y) <- list(na_values = -9, na_range = c(97, 99)); d"
    assert gl.r.from_r(robjects.r(f"local({{{code}}})")).y.isna().tolist() == [False, True, True, True]
