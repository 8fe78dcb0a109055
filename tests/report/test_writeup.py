"""The report's sections on designs of every kind, and notebooks from the first release."""

import re
from pathlib import Path
from types import SimpleNamespace

import IPython.display
import matplotlib.pyplot as plt
import nbformat
import numpy as np
import pandas as pd
import pytest

import glate_nb as gl
from glate_nb.cli import main
from glate_nb.report import findings, writeup
from glate_nb.report.execute import bundled_notebooks
from glate_nb.simulation.studies import fixed_effects
from glate_nb.study import Study
from tests.estimands.test_paper_questions import DESIGN, three_arms, trial
from tests.test_stored_formats import STORED

SOURCE = nbformat.read(bundled_notebooks()["analysis"], 4)
SECTIONS = re.findall(r"report\.(\w+)\(\)", "".join(cell.source for cell in SOURCE.cells))


@pytest.fixture
def write(monkeypatch):
    """From a study to each section's Markdown."""
    shown = []
    monkeypatch.setattr(IPython.display, "display", lambda found: shown.append(found._repr_markdown_()))
    monkeypatch.setattr("matplotlib.pyplot.show", lambda: None)

    def sections(study, only=SECTIONS):
        report, texts = writeup.Writeup(study), {}
        for name in only:
            if name != "crosscheck":
                getattr(report, name)()
                texts[name] = "\n".join(shown)
                shown.clear()
        warnings = re.findall(r"(?m)^> .*", "\n".join(texts.values()))
        assert len(warnings) == len(set(warnings))
        assert not re.search(r"(mean|effect|share)\(", "".join(texts.values()))
        assert "±" not in "".join(texts.values())
        # About half a printed page.
        assert len(re.sub(r"[-:|*\\]", "", texts["findings"])) < 2000
        return texts

    return sections


def study(data, report=(), **arguments):
    return Study("test", {"data": data, "outcome": "y", "treatment": "d", "instrument": "z", **arguments}, dict(report))


def test_retirement_reads_as_prose(write):
    texts = write(gl.load_study("retirement"))
    found = texts["findings"]
    assert "68.3% of the sample" in found
    assert "49.0% from no plan and 19.3% from an IRA" in found
    assert re.search(r"eligibility raises .* by 7\.90 ", found)
    assert re.search(r"a 401\(k\), rather than no plan or an IRA, raises .* by 11\.6 ", found)
    assert re.search(r"Not randomised.* 6\.1% .* income \(15\.0%\), would be enough", found)
    assert re.search(r"Failed balance.* even given the covariates .* male respondent", found)
    assert "against an IRA" not in found
    assert "†" not in found + texts["effects"]
    assert "whether or not it also has an IRA" in texts["moves"]
    assert "No row of the data lacks net financial wealth" in texts["sample"]
    assert "own control mean and difference are unadjusted" in texts["sample"]
    assert "the control mean is adjusted" in texts["first_stage"]
    assert re.search("at any share.* though the figure stops at 10%", texts["bounds"])
    assert re.search("doubly robust.* splines.* 5 folds", texts["appendix"])
    assert "compliers from no plan, only those seen under no eligibility" in texts["appendix"]
    assert not re.search("Subgroups|each such move", found)
    assert "2SLS is 3.17 below our estimate" in texts["effects"]
    assert "Equal (p)" in texts["subgroups"]
    assert not re.search("nettfa|e401k|fsize", "".join(texts.values()))


def test_card_states_effects_in_the_direction_of_the_move(write):
    texts = write(gl.load_study("card"), ["findings", "effects", "subgroups", "appendix"])
    assert "raises log wage by 0.586 (95% Anderson–Rubin interval 0.0953 to 1.73)" in texts["findings"]
    assert "Weak instrument" in texts["findings"]
    assert not re.search("bounded|Failed balance", texts["findings"])
    assert "against no college | 0.7943" in texts["effects"]
    assert "If 0.1% made each such move" in texts["findings"]
    assert "(standard error" not in texts["effects"]
    assert "[report]" not in texts["subgroups"].replace("\\", "")
    assert "compared within each combination of the covariates" in texts["appendix"]
    assert "need not average to its effect" in texts["appendix"]
    assert "any test of a mean marked † is unreliable" in texts["appendix"]


def crossing(n=1500):
    """People leave `a` or `b` for `c` or `d`, which add one to the outcome."""
    rng = np.random.default_rng(0)
    z, before = rng.integers(2, size=n), rng.choice(list("abcd"), n)
    moves = (z == 1) & np.isin(before, ["a", "b"]) & (rng.random(n) < 0.7)
    d = np.where(moves, rng.choice(["c", "d"], n), before)
    return pd.DataFrame({"z": z, "d": d, "y": np.isin(d, ["c", "d"]) + rng.normal(size=n), "x": rng.normal(size=n)})


def test_the_design_and_not_the_order_of_levels_chooses_2sls(write):
    data = crossing()
    by_arm = data.assign(d=data["d"].isin(["c", "d"])).groupby("z")[["y", "d"]].mean().diff().iloc[1]
    for leave, join in (("ab", "cd"), ("ba", "dc")):
        design = gl.designs.between(leave=list(leave), join=list(join))
        text = write(study(data, design=design, experiment=True), ["findings", "effects"])["effects"]
        assert text.count(f"| {by_arm['y'] / by_arm['d']:.4f} |") == 2


def test_pooled_2sls_is_2sls_on_the_pooled_indicator():
    data, roles = crossing(), {"outcome": "y", "instrument": "z", "covariates": ["x"], "experiment": True}
    fit = gl.fit(data, treatment="d", design=gl.designs.between(leave=["a", "b"], join=["c", "d"]), **roles)
    pooled = fit.two_stage(into=["c", "d"])
    binary = gl.fit(data.assign(d=data["d"].isin(["c", "d"]) * 1), treatment="d", **roles).two_stage()
    assert float(pooled) == pytest.approx(float(binary))
    assert pooled.std_errors.iloc[0] == pytest.approx(binary.std_errors.iloc[0])
    assert not pooled.type_weights[["negative", "contamination"]].any(axis=None)
    assert pooled.type_weights["lower"].sum() <= 1 <= pooled.type_weights["upper"].sum()
    with pytest.raises(gl.InputError, match="not both"):
        fit.two_stage("c", into=["c", "d"])


def binary_trial(n=1500):
    rng = np.random.default_rng(0)
    z = rng.integers(2, size=n)
    d = (rng.random(n) < 0.2 + 0.5 * z) * 1
    columns = {"x": rng.normal(size=n), "a": rng.integers(20, size=n), "b": rng.integers(5, size=n)}
    data = pd.DataFrame({"z": z, "d": d, "y": d + rng.normal(size=n), **columns})
    # Exactly balanced, since one trial in twenty fails the test by chance.
    return data.assign(x=data["x"] - data.groupby("z")["x"].transform("mean"))


@pytest.mark.parametrize(
    ("change", "leads"),
    [
        (lambda d: d, []),
        (lambda d: d.assign(x=d["x"] + 0.4 * d["z"]), ["Failed balance"]),
        (lambda d: d.assign(y=d["y"].mask((d["z"] == 1) & (d.index % 4 == 0))), ["Attrition"]),
        (lambda d: d.assign(y=d["y"] + 4 * d["z"]), ["Design rejected"]),
    ],
)
def test_a_planted_threat_is_in_the_findings_and_only_there(write, change, leads):
    texts = write(
        study(change(binary_trial()), {"balance": ["x"]}, experiment=True), ["findings", "sample", "validity"]
    )
    assert re.findall(r"> \*\*(.*?)\.", texts["findings"]) == leads
    assert "> " not in (texts["sample"] + texts["validity"]).replace("p > ", "")


def test_threats_beyond_half_a_page_are_named_and_then_given(write, monkeypatch):
    monkeypatch.setattr("glate_nb.report.findings._ROOM_FOR_THREATS", 600)
    data = binary_trial().assign(x=lambda d: d["x"] + d["z"], y=lambda d: (d["y"] + 4 * d["z"]).mask(d.index % 3 == 0))
    texts = write(study(data, {"balance": ["x"]}), ["findings", "validity"])
    assert re.search("More threats.* attrition", texts["findings"])
    assert "**Attrition.**" in texts["validity"]


def test_of_many_covariates_the_confounder_is_among_those_tried(write):
    data, rng = binary_trial(), np.random.default_rng(1)
    data = data.assign(**{f"noise{k}": rng.normal(size=len(data)) for k in range(6)}, x=data["x"] + data["z"])
    covariates = [*data.filter(like="noise"), "x"]
    texts = write(study(data.assign(y=data["y"] + data["x"]), covariates=covariates, learner="linear"), ["findings"])
    assert "the strongest of 5 covariates tried, x (" in texts["findings"]


def test_sites_that_lack_an_arm_are_fitted_in_pairs(write):
    rng, site = np.random.default_rng(0), np.arange(20).repeat(30)
    z = np.where(rng.random(600) < 0.5, "control", np.where(site % 2, "a", "b"))
    d = np.where((z != "control") & (rng.random(600) < 0.6), z, "none")
    data = pd.DataFrame({"site": site, "z": z, "d": d, "y": (d == "a") + rng.normal(size=600)})
    design = gl.designs.assigned(base="none", offers={"a": "a", "b": "b"}, control="control")
    whole = study(data, design=design, blocks="site")
    texts = write(whole, ["findings", "sample", "effects"])
    for arm in "ab":
        assert f"| 300 | {float(whole.fit(arms=['control', arm]).effect(arm)):.4f} |" in texts["findings"]
    assert "Dropped" not in texts["findings"]
    assert texts["sample"].count("Dropped") == 2


def test_a_name_that_defines_itself_and_has_no_share_gets_no_row(write):
    design = gl.designs.between(leave=["a", "b"], join=["c", "d"])
    text = write(study(crossing(), design=design, experiment=True), ["findings", "moves"])["moves"]
    assert "| compliers from “a” |" in text
    assert "identified" not in text


def test_a_subgroup_difference_is_a_finding_only_if_it_survives_correction(write):
    data = binary_trial().assign(g=lambda d: d.index % 2)
    # Both subgroups have the same people, so that the gap between their effects is the one that is planted.
    data = pd.concat([data.assign(g=0), data.assign(g=1)], ignore_index=True)
    parts = study(data, experiment=True).fit().by("g")
    error = (parts[1].effect(1) - parts[0].effect(1)).std_errors.iloc[0]
    texts = {}
    for size in (2.1, 4):
        planted = data.assign(y=data["y"] + size * error * data["g"] * data["d"], u=data["y"], v=-data["y"])
        report = {"by": ["g"], "outcomes": ["u", "v"]}
        texts[size] = write(study(planted, report, experiment=True), ["findings", "subgroups", "appendix"])
    assert "| 0.036 |" in texts[2.1]["subgroups"]
    assert "Subgroups" not in texts[2.1]["findings"]
    low = float(parts[0].effect(1))
    assert re.search(
        rf"on y differs by g .* for 3 such tests\): {low:#.3g} for g = 0 and {low + 4 * error:#.3g} for g = 1",
        texts[4]["findings"],
    )
    assert "Familywise" in texts[4]["appendix"]
    assert "Familywise" not in texts[4]["subgroups"]


def test_the_findings_give_the_share_of_defiers_that_ends_significance(write):
    whole = study(binary_trial().assign(y=lambda d: d["y"] - 0.6 * d["d"]), experiment=True)
    share = whole.fit().sensitivity(1, 0).interval_breakdown()
    assert f"If {share:.1%} made each such move" in write(whole, ["findings"])["findings"]


@pytest.mark.parametrize("lacks_treatment", [False, True])
def test_lee_bounds_that_miss_the_itt_say_why(write, lacks_treatment):
    data = binary_trial()
    data["y"] = data["y"].mask(data.index % 50 == 0)
    data["d"] = data["d"].mask(lacks_treatment & (data["z"] == 1) & (data["y"] < -0.5))
    whole = study(data, experiment=True)
    fit, text = whole.fit(), write(whole, ["findings", "sample"])["sample"]
    assert (float(fit.itt()) > fit.attrition().upper) == lacks_treatment
    assert ("they keep the rows that lack only `d`" in text) == ("need not contain" in text) == lacks_treatment
    assert re.search("counts them by arm and treatment. It leaves out another", text)


def test_small_blocks_are_defined_and_counted(write):
    data = binary_trial().assign(y=lambda d: (d["y"] > 2) * 1)
    for block, rows in enumerate(zip(*(data.index[data["z"] == z][:3] for z in (0, 1)), strict=True)):
        data.loc[list(rows), "b"] = 10 + block
    text = write(study(data, blocks="b"), ["findings", "appendix"])["appendix"]
    assert "compared within 8 blocks" in text
    assert "In 3 blocks, some arm has a single row" in text


def test_a_mean_whose_interval_leaves_the_outcomes_range_says_so(write):
    data = binary_trial(300).assign(y=lambda d: d["d"] | (d.index % 2))
    data.loc[data.index[(data["d"] == 1) & (data["z"] == 0)][:2], "y"] = 0
    assert "The outcome runs from 0 to 1." in write(study(data, experiment=True), ["findings", "appendix"])["appendix"]


def test_the_check_against_r_names_the_effect_in_words():
    report = writeup.Writeup(gl.load_study("card"))
    (case,), columns = report.cases, ["kind", "function", "comparisons", "passed", "largest_difference"]
    check = SimpleNamespace(
        verdict="`effect(some or four_year vs none | to_some+to_four_year)` is 0.5859 here.",
        tidy=lambda: pd.DataFrame({"status": ["pass"]}),
        overview=lambda: pd.DataFrame([["a", "b", 1, 1, 0.0]], columns=columns),
    )
    text = findings.agreement(check, case)._repr_markdown_()
    assert text.startswith("The effect of some college or four years of college against no college, for compliers, is")


def test_fixed_effects_are_named(write):
    found = write(study(binary_trial(), absorb=["a", "b"]), ["findings"])["findings"]
    assert "fixed effects for `a` and `b`" in found
    assert "as good as random, given the fixed effects" in found


def test_a_panel_speaks_of_exposed_rows_and_trends(write):
    data = fixed_effects.example().rename(columns={"t": "d"})
    texts = write(study(data, panel=["county", "year"]))
    assert "of the exposed rows" in texts["findings"]
    assert "pass the test of parallel trends" in texts["findings"]
    assert not re.search("random|fit\\.", texts["findings"] + texts["validity"] + texts["bounds"])
    assert plt.gca().get_xlabel() == "Periods from exposure"
    drifting = data.assign(y=data["y"] + data["year"] * data.groupby("county")["z"].transform("mean"))
    assert "Trends were not parallel" in write(study(drifting, panel=["county", "year"]), ["findings"])["findings"]


def test_three_arms_with_a_backtick_in_a_label(write):
    labels = {"a": "pro`gramme A", "z": {0: "control", 1: "offer A", 2: "offer B"}}
    data = three_arms().assign(other=lambda d: -d["y"])
    texts = write(study(data, {"outcomes": ["other"]}, design=DESIGN, blocks="site", labels=labels))
    assert "another treatment's effect" in texts["effects"]
    assert "ITT: offer B" in texts["subgroups"]
    assert "pro\\`gramme A" in texts["findings"]
    assert "pro`" not in "".join(texts.values())


def test_lists_of_columns_counts_and_two_way_clusters(write):
    data = trial(n=240).assign(z2=lambda d: d["day"] % 2, tiny=lambda d: (d.index == 0) * 1)
    options = {"instrument": ["z", "z2"], "design": gl.designs.several_instruments(2), "cluster": ["village", "day"]}
    report = {"outcomes": ["other"], "by": ["tiny", "nowhere"], "balance": ["x"]}
    texts = write(study(data, report, frequency="count", **options))
    assert "Joint test of balance" in texts["sample"]
    assert "clustered by day and village" in texts["subgroups"]
    assert "`tiny=1` could not be fitted" in texts["subgroups"]
    assert "no column `nowhere`" in texts["subgroups"]


@pytest.mark.parametrize("arms", [2, 4])
def test_a_dose_opens_with_its_effect_per_unit(write, arms):
    rng = np.random.default_rng(0)
    z, top = rng.integers(arms, size=2000), 3 if arms == 2 else 20
    d = (rng.integers(top + 1, size=2000) + z).clip(max=top)
    data = pd.DataFrame({"z": z, "d": d, "y": 0.5 * d + rng.normal(size=2000)})
    means = data.groupby("z").mean()
    gap = means.iloc[-1] - means.iloc[0]
    texts = write(study(data, design=gl.designs.ordered(range(top + 1), range(arms)), experiment=True))
    assert f"z = {arms - 1} against z = 0 changes the mean of `d` by {gap['d']:#.3g}" in texts["findings"]
    assert f"one more unit of d raises `y` by {gap['y'] / gap['d']:#.3g}" in texts["findings"]
    assert "as a number" in texts["effects"]
    assert "This question" not in "".join(texts.values())


def test_a_dose_has_the_robustness_value_of_its_reduced_form(write, card):
    data, covariates = card.assign(y=card["lwage"], z=card["nearc4"]), ["black", "south", "smsa"]
    dose = study(
        data.assign(d=data["educ"].clip(12, 14)), design=gl.designs.ordered([12, 13, 14]), covariates=covariates
    )
    # At an effect of zero, any treatment's robustness value is the ITT's.
    value = study(data.assign(d=data["educ"] > 12), covariates=covariates).fit().confounding(True).robustness_value
    assert f"explained {value:.1%} of" in write(dose, ["findings"])["findings"]


def test_advice_points_to_the_page_and_not_to_calls(write, card):
    data = card.assign(y=card["lwage"], d=card["ba"], z=1 - card["nearc4"])
    data["other"] = data["exper"].mask((data["z"] == 0) & (data.index % 3 == 0))
    texts = write(study(data, {"outcomes": ["other"]}, design=gl.designs.binary()))
    assert "the design may be wrong. See the test of the design." in texts["findings"]
    assert re.search(r"For other: The estimates leave out .* differ by arm", texts["subgroups"])
    assert "".join(texts.values()).count("is negative, -6.9%") == 1


def test_the_report_reads_nothing_private():
    for path in Path(writeup.__file__).parent.glob("*.py"):
        assert not re.findall(r"\w+(?<!self)\._[a-z]\w*", path.read_text(encoding="utf-8")), path.name


def test_a_notebook_from_the_first_release_runs(tmp_path, monkeypatch):
    monkeypatch.setenv("PATH", "")
    monkeypatch.delenv("R_HOME", raising=False)
    notebook = str(STORED / "analysis-v1.ipynb")
    assert main(["report", "card", "--notebook", notebook, "--markdown", "--out", str(tmp_path)]) == 0
    text = (tmp_path / "card.md").read_text(encoding="utf-8")
    assert text.index("Weak instrument") < text.index("Table 1") < text.index("6.7927") < text.index("Table 3")


def test_a_labelled_fit_prints_its_marginal_effects():
    found = gl.load_study("401k").fit(learner="linear").regress("p401k + age").marginal_effects()
    assert "participation" in repr(found)
