"""Every question, and its answer as numbers to compare. A name begins with the member of `Fit` that it asks."""

from dataclasses import dataclass, replace

import numpy as np
from scipy.stats import norm

import glate_nb as gl


@dataclass(frozen=True)
class Numbers:
    """Part of an answer. Without `errors` it describes one estimator, and only the same estimator must match it."""

    values: np.ndarray
    errors: np.ndarray | None = None
    #: Rows by values, if the result offers it.
    influence: np.ndarray | None = None
    #: How it follows the outcome's units: as a `"level"`, as a `"difference"`, or not at all.
    units: str | None = None


@dataclass(frozen=True)
class Asking:
    """A fit, with its names for the treatments and its units for the outcome."""

    fit: gl.Fit
    origin: float = 0.0
    scale: float = 1.0
    site: str = "s4"

    def __post_init__(self):
        vars(self).update(zip("abc", self.fit.design.treatments, strict=True))

    def y(self, *values):
        return [self.origin + self.scale * value for value in values]

    def answer(self, question):
        """In the study's own units."""
        return [self._restored(part) for part in (QUESTIONS | WITH_COVARIATES)[question](self.fit, self)]

    def _restored(self, part):
        origin, scale = self.origin * (part.units == "level"), self.scale if part.units else 1
        errors, influence = (None if one is None else one / scale for one in (part.errors, part.influence))
        return Numbers((part.values - origin) / scale, errors, influence)


def flat(*values):
    return np.concatenate([np.ravel(np.asarray(value, float)) for value in values])


def free(found, units=None):
    return Numbers(flat(found.params), flat(found.std_errors), np.asarray(found.influence), units)


def level(found):
    return free(found, "level")


def difference(found):
    return free(found, "difference")


def exact(*values):
    return Numbers(flat(*values), 0 * flat(*values))


def own(*values, units=None):
    return Numbers(flat(*values), units=units)


def words(*texts):
    return own(list(repr(texts).encode()))


def statistic(value):
    """One that is in standard errors already."""
    return Numbers(flat(value), np.ones(1))


def ends(found, units):
    """Each end of the bounds, with the standard error that its interval implies."""
    table = found.tidy()
    reach = flat(table["lower"] - table["conf_low"], table["conf_high"] - table["upper"])
    return Numbers(flat(table["lower"], table["upper"]), reach / norm.ppf(0.975), units=units)


def _summary(fit, _):
    found = fit.summary()
    kinds = {"share": free, "mean": level, "effect": difference}
    chosen = {read: [name.startswith(kind) for name in found.names] for kind, read in kinds.items()}
    parts = [read(found[own]) for read, own in chosen.items() if any(own)]
    assert sum(len(part.values) for part in parts) == len(found)
    return parts


def _with_controls(found, units=None):
    return [free(found, units and "difference"), free(found.control_means, units and "level")]


def _by(fit, s):
    groups = fit.by("sex")
    return [difference(groups[1].effect(s.c) - groups[0].effect(s.c)), exact(groups[0].n, groups[1].n)]


def _causal_response(fit, _):
    found = fit.causal_response([0, 1, 3])
    return [difference(found), free(found.step_weights)]


def _sensitivity(fit, s):
    back = [s.b] + [s.a] * (len(fit.design.instrument) - 1)
    return [ends(fit.sensitivity(s.a, s.c, "from_a", omitted={"back": back}, shares=[0.03], strata=1), "difference")]


def _confounding(fit, s):
    """With no confounder its ends are the effect's. The rest depends on what the covariates explain."""
    found = fit.confounding(s.c)
    start = replace(difference(fit.effect(s.c)), values=flat(found.bounds(0, 0).upper))
    return [start, own(found.robustness_value, found.interval_robustness_value())]


def _exclusion(fit, s):
    direct = dict.fromkeys(fit.design.instrument[1:], 0.2 * s.scale)
    return [difference(fit.exclusion(s.c, direct=direct).effects)]


def _heterogeneity(fit, s):
    """The site with the most offers against the rest, by whichever column this fit knows the sites."""
    known = {*fit.roles["covariates"]}
    on = "I(number == 128)" if "number" in known else f"I(site == '{s.site}')"
    if "p0" in known:
        on = f"I(p0 <= {fit.data['p0'].min()})"
    return [difference(fit.heterogeneity(s.c, on=on))]


def _attrition(fit, _, strata=1):
    found = fit.with_outcome("later").attrition(between=fit.design.instrument[:2], strata=strata)
    return [free(found.rates), ends(found, "difference")]


def _scores(fit, s):
    found = fit.scores(s.c)
    ratio = np.average(found["outcome"], weights=_weights(fit)) / np.average(found["share"], weights=_weights(fit))
    return [replace(level(fit.mean(s.c)), values=flat(ratio))]


def _weights(fit):
    """Of the rows of a per-row result. A small table of counts has been expanded."""
    rows, roles = fit.data, fit.roles
    weights = rows[roles["weights"]] if roles.get("weights") else np.ones(len(rows))
    return flat(weights * (1 if len(rows) == fit.n else rows[roles["frequency"]]))


def _predictions(fit, found):
    propensity, treatment, outcome = (
        np.average(one.fillna(0), axis=0, weights=_weights(fit))
        for one in (found.propensity, found.treatment, found.outcome.dropna(axis=1))
    )
    return [own(propensity, treatment), own(outcome, units="level"), exact(propensity.sum(), treatment.sum())]


def _overlap(fit, _):
    table = fit.overlap().tidy()
    return [exact(table["rows"]), own(table[["effective_rows", "lowest", "median", "highest"]])]


def _nuisance_fit(fit, _):
    table = fit.nuisance_fit().tidy()
    outcomes = table[table["function"].str.startswith("E[")]
    return [exact(outcomes["rows"]), own(table["r_squared"])]


def _strength(fit, _):
    table = fit.strength().tidy()
    return [Numbers(flat(table["share"]), flat(table["std_error"]))]


def _balance(fit, _):
    found = fit.balance(["age"])
    return [free(found.differences), free(found.control_means)]


def _validity(fit, _):
    """The statistic is the worst over regions of the covariates, so only the verdict is common to all ways."""
    found = fit.test_validity(bins=4, draws=99)
    return [exact(found.pvalue <= 0.01), own(found.statistic)]


def _gmm(fit, s):
    return [level(fit.gmm(gl.Moment.mean(s.c), s.origin))]


#: Each takes the fit, and the `Asking` that holds it.
QUESTIONS = {
    "summary": _summary,
    "share": lambda fit, s: [free(fit.share("from_a")), free(fit.share("from_a", given=s.a))],
    "mean": lambda fit, s: [level(fit.mean(s.c)), level(fit.mean(s.a, "from_a", given=s.a))],
    "share, of a whole group": lambda fit, s: [free(fit.share("from_a"))],
    "effect": lambda fit, s: [difference(fit.effect(s.c))],
    "effect, into": lambda fit, s: [difference(fit.effect(into=[s.a, s.b]))],
    "itt": lambda fit, s: _with_controls(fit.itt(), "outcome"),
    "first_stage": lambda fit, s: _with_controls(fit.first_stage()),
    "two_stage": lambda fit, s: [difference(fit.two_stage(s.c))],
    "pre_trends": lambda fit, s: [free(fit.pre_trends())],
    "by": _by,
    "with_outcome": lambda fit, s: [difference(fit.with_outcome("later").effect(s.c))],
    "table": lambda fit, s: [difference(fit.table().effects)],
    "causal_response": _causal_response,
    "cdf": lambda fit, s: [free(fit.cdf(s.c, at=s.y(2.5)))],
    "quantile": lambda fit, s: [level(fit.quantile(s.c))],
    "quantile_effect": lambda fit, s: [difference(fit.quantile_effect(s.c))],
    "quantile_range": lambda fit, s: [difference(fit.quantile_range(s.c))],
    "std": lambda fit, s: [difference(fit.std(s.c))],
    "gmm": _gmm,
    "efficient": lambda fit, s: [difference(fit.efficient(fit.effect(s.c)))],
    "test_overidentification": lambda fit, s: [statistic(fit.test_overidentification().statistic ** 0.5)],
    "regress": lambda fit, s: [level(fit.regress("1", "always_a", efficient=False))],
    # The efficient form needs a model that holds at every site. `net` is the outcome less what the covariates add.
    "regress, efficient": lambda fit, s: [level(fit.with_outcome("net").regress("1", "always_a"))],
    "profile": lambda fit, s: [free(fit.profile(["age"], "from_a"))],
    "test_validity": _validity,
    "bounds": lambda fit, s: [ends(fit.bounds(s.c, "from_a", versus=s.a, strata=1), "difference")],
    "share_bounds": lambda fit, s: [ends(fit.share_bounds("from_a", strata=1), None)],
    "sensitivity": _sensitivity,
    "confounding": _confounding,
    "exclusion": _exclusion,
    "heterogeneity": _heterogeneity,
    "attrition": lambda fit, s: [ends(fit.attrition(), "difference")],
    "attrition, with gaps": _attrition,
    "scores": _scores,
    "crosstab": lambda fit, s: [exact(fit.crosstab())],
    "overlap": _overlap,
    "balance": _balance,
    "nuisance_fit": _nuisance_fit,
    "strength": _strength,
    "nuisance": lambda fit, s: _predictions(fit, fit.nuisance),
    "nuisances": lambda fit, s: _predictions(fit, fit.nuisances[-1]),
    "data": lambda fit, s: [Numbers(flat(fit.data["y"].min(), fit.data["y"].max()), np.zeros(2), units="level")],
    "n": lambda fit, s: [exact(fit.n)],
    "design": lambda fit, s: [exact(fit.design.response)],
    "roles": lambda fit, s: [words(*(fit.roles[role] for role in ("outcome", "treatment", "instrument")))],
    "labels": lambda fit, s: [exact(len(fit.labels))],
    "notes": lambda fit, s: [words(*sorted(note.code for note in fit.notes))],
    "spec": lambda fit, s: [exact(fit.spec.rows), words(fit.spec.folds)],
    "learner": lambda fit, s: [words(fit.learner)],
    "method": lambda fit, s: [words(fit.method)],
    "variance": lambda fit, s: [words(fit.variance)],
}


#: These depend on which covariates were given, so they are compared only with those of the same fit spelt otherwise.
WITH_COVARIATES = {
    "bounds, in strata": lambda fit, s: [ends(fit.bounds(s.c, "from_a", versus=s.a, strata=2), "difference")],
    "attrition, in strata": lambda fit, s: _attrition(fit, s, strata=2),
    "regress, on a covariate": lambda fit, s: [difference(fit.regress("sex", "always_a")["sex"])],
    "profile, of a covariate": lambda fit, s: [free(fit.profile(["sex"], "from_a"))],
    "balance, of the covariates": lambda fit, s: [own(fit.balance().test.statistic)],
}
