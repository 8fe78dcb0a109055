"""Dates, long ids, blanks, index levels and gaps give the numbers that their plain equivalents give."""

import numpy as np
import pandas as pd
import polars as pl
import pyarrow as pa
import pytest

import glate_nb as gl
from tests.brought import effect, fit, same, table

DATA = table().assign(day=lambda d: np.round(150 * d.x), home=lambda d: d.index // 5)
DATES = pd.Timestamp("2020-01-01") + pd.to_timedelta(DATA.day, "D")
WRITTEN = ["%Y-%m-%d", "%Y/%m/%d 08:30", "%d/%m/%Y", "%m/%d/%y", "%d.%m.%Y %H:%M:%S", "%d%b%Y", "%B %d, %Y"]
STORED = {
    "timestamps": DATES,
    "zoned": DATES.dt.tz_localize("Asia/Tokyo"),
    "objects": DATES.dt.date,
    "periods": DATES.dt.to_period("D"),
    "durations": DATES - DATES[0],
    "arrow": DATES.dt.date.astype(pd.ArrowDtype(pa.date32())),
    **{form: DATES.dt.strftime(form) for form in WRITTEN},
}


@pytest.mark.parametrize("form", STORED)
def test_dates_are_a_time_scale(form):
    same(effect(DATA.assign(date=STORED[form]), ["date"]), effect(DATA, ["day"]))


@pytest.mark.parametrize("options", [{}, {"learner": "absorbed"}, {"blocks": "group"}], ids=str)
def test_dates_in_a_file_are_read_alike(tmp_path, options):
    DATA.assign(date=DATES).to_csv(tmp_path / "dated.csv", index=False)
    same(effect(tmp_path / "dated.csv", ["date"], **options), effect(DATA, ["day"], **options))
    assert "`date` is a time scale" in str(fit(tmp_path / "dated.csv", ["date"], **options).summary())


def test_waves_and_fixed_effects_are_categories():
    data = DATA.assign(many=DATA.index % 15)
    data = data.assign(**{f"{c}_date": DATES[0] + pd.to_timedelta(data[c], "D") for c in ("group", "many")})
    same(effect(data, ["x", "group_date"]), effect(data, "x + C(group)"))
    same(effect(data, "x + C(many_date)"), effect(data, "x + C(many)"))
    same(effect(data, "x + I(group_date)"), effect(data, "x + group"))
    assert "each is a category" in str(fit(data, ["x", "group_date"]).summary())


def test_unclear_and_impossible_dates_are_refused():
    unclear = [f"{1 + k % 12}/{1 + k % 5}/2020" for k in DATA.index]
    with pytest.raises(gl.InputError, match="cannot be told apart"):
        fit(DATA.assign(date=unclear), ["date"])
    with pytest.raises(gl.InputError, match="except for `2020-13-01`"):
        fit(DATA.assign(date=DATES.astype(str).mask(DATA.index == 700, "2020-13-01")), ["date"])


@pytest.mark.parametrize(("start", "kind"), [(10**17, pa.int64()), (-(10**17), pa.int64()), (10**19, pa.uint64())])
def test_long_ids_stay_exact(start, kind):
    def ids(codes):
        return pa.array([None, *(start + code for code in codes[1:].tolist())], kind)

    arrow = pa.table(DATA).append_column("id", ids(DATA.home)).append_column("site", ids(DATA.group))
    for source in (arrow, pl.from_arrow(arrow)):
        same(effect(source, cluster="id"), effect(DATA[1:], cluster="home"))
    same(effect(arrow, blocks="site"), effect(DATA[1:], blocks="group"))
    for covariates in ("x + C(site)", ["x", "site"]):
        same(effect(arrow, covariates, learner="absorbed"), effect(DATA[1:], "x + C(group)", learner="absorbed"))
    same(effect(arrow, f"x + I(site == {start + 1})"), effect(DATA[1:], "x + I(group == 1)"))
    with pytest.raises(gl.InputError, match="too long to compute with"):
        fit(arrow, "I(site % 2)")


@pytest.mark.parametrize("kind", [object, "string", "category", pd.ArrowDtype(pa.string())], ids=str)
def test_blank_text_is_a_gap(kind):
    data = DATA.assign(id=DATA.home.astype(str).where(DATA.index % 7 > 0, "").mask(DATA.index == 1, " ").astype(kind))
    same(effect(data, cluster="id"), effect(DATA[(DATA.index % 7 > 0) & (DATA.index != 1)], cluster="home"))
    assert data.id[0] == ""


def test_index_levels_play_any_role():
    same(effect(DATA.set_index(["home", "z", "x"]), "x", cluster="home"), effect(DATA, "x", cluster="home"))


@pytest.mark.parametrize("options", [{}, {"learner": "absorbed"}, {"blocks": "group"}], ids=str)
def test_indicated_gaps_equal_indicators_made_by_hand(options):
    gap, kind = DATA.index % 5 == 0, pd.Series(list("abc"))[DATA.index // 12 % 3].to_numpy()
    data = DATA.assign(
        x=DATA.x.mask(gap), kind=pd.Series(kind).mask(DATA.index % 7 == 0), y=DATA.y.mask(DATA.index < 9)
    )
    by_hand = data.assign(x=data.x.fillna(0), gap=gap, kind=data.kind.fillna("unknown"))
    # Without blocks, `absorbed` may add curves, which depend on the value filled in.
    tolerance = 0.03 if "learner" in options else 1e-7
    for covariates in (["x", "kind"], "x + C(kind)"):
        found = effect(data, covariates, missing="indicate", **options)
        same(found, effect(by_hand, ["x", "kind", "gap"], **options), tolerance)


def test_filled_values_get_no_coefficient():
    data = DATA.assign(extra=DATA.group.mask(DATA.index % 3 == 0), y=DATA.y.mask(DATA.index % 30 == 0))
    found = fit(data, ["x", "extra"], missing="indicate")
    assert found.n == data.y.count()
    assert len(found.attrition().tidy()) == len(fit(data, ["x"]).attrition().tidy())
    with pytest.raises(gl.InputError, match="`extra` has gaps"):
        found.regress("t + extra")
