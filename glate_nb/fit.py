"""`gl.fit` and `Fit`: the front of the library. The mathematics is in the layers below."""

from __future__ import annotations

from collections.abc import Callable, Hashable, Mapping, Sequence
from dataclasses import replace
from functools import cached_property, wraps
from numbers import Real
from typing import TYPE_CHECKING, Any, TypeVar

import pandas as pd

from glate_nb.design import Among, Design
from glate_nb.display.document import Displayed, Part
from glate_nb.display.words import Labels, with_labels
from glate_nb.errors import explains_memory
from glate_nb.estimands import diagnostics, means, overidentification, quantiles
from glate_nb.estimands.assignment import ArmEffects, first_stage, itt
from glate_nb.estimands.balance import Balance, balance
from glate_nb.estimands.causal_response import CausalResponse, causal_response
from glate_nb.estimands.diagnostics import Diagnostic
from glate_nb.estimands.gmm import gmm
from glate_nb.estimands.moments import Moment
from glate_nb.estimands.profile import profile_terms
from glate_nb.estimands.summary import summary_terms
from glate_nb.estimands.target import Group, comparison, targets, to_estimates
from glate_nb.estimands.two_stage import TwoStage, two_stage
from glate_nb.estimators import Scores
from glate_nb.estimators.predictions import Predictions
from glate_nb.inference import ChiSquareTest, Estimates
from glate_nb.labels import Level
from glate_nb.notes import Note, Notes
from glate_nb.paper.table import PaperTable, paper_table
from glate_nb.pipeline import fit_data, fit_table
from glate_nb.sample import Roles, Sample
from glate_nb.sample.combinations import level_index
from glate_nb.sample.roles import column_list
from glate_nb.sample.subgroups import Subgroups, fit_subgroups
from glate_nb.sample.table import Table
from glate_nb.spec import Request, Spec
from glate_nb.spec.description import describe
from glate_nb.spec.request import DEFAULT_FOLDS

if TYPE_CHECKING:
    from glate_nb.assume import Assumption
    from glate_nb.bounds import Attrition, Bounds, Sensitivity
    from glate_nb.estimands.regression import Regression
    from glate_nb.validity import ValidityTest

T = TypeVar("T")
Levels = Level | Sequence[Level] | None
Numbers = float | Sequence[float]


@explains_memory
def fit(
    data: Any,
    *,
    outcome: Hashable,
    treatment: Hashable | Sequence[Hashable],
    instrument: Hashable | Sequence[Hashable] | None = None,
    covariates: str | Sequence[Hashable] | None = None,
    design: Design | None = None,
    blocks: Hashable | Sequence[Hashable] | None = None,
    experiment: bool = False,
    method: str = "auto",
    learner: Any = "auto",
    folds: Any = 5,
    repeats: int = 1,
    seed: int = 0,
    weights: Hashable | None = None,
    frequency: Hashable | None = None,
    cluster: Hashable | Sequence[Hashable] | None = None,
    variance: str = "auto",
    propensity: Any = None,
    clip: float | None = 0.01,
    missing: str = "drop",
    overlap: str = "auto",
    read: Mapping[str, Any] | None = None,
    n_jobs: int | None = None,
    progress: bool | None = None,
    labels: Mapping[Any, Any] | None = None,
) -> Fit:
    """Fit the generalized LATE model (Xie 2020). The result answers questions about groups of types.

    Args:
        data: A pandas, polars or pyarrow table, or a file's path. Beyond memory, a Dask DataFrame or a folder of
            Parquet files, which take fewer arguments and answer fewer questions (`docs/large-data.md`).
        outcome: The outcome's column.
        treatment: The column of treatment levels, or a list of columns, whose levels are then tuples.
        instrument: The instrument's column, or a list of columns. `None` means unconfounded given the covariates.
        covariates: Column names, or a formula's right-hand side.
        design: The response types. It is inferred with no instrument, or with two levels of each.
        blocks: A column, or a list whose combinations are the blocks, within which the instrument was randomised.
            The covariates then only add precision.
        experiment: The same, with the whole sample as one block.
        method: `"cep"`, `"ipw"`, `"aipw"` or `"dml"`. `"auto"` is `cep` with cells, `aipw` with absorbed blocks or
            levels, and otherwise `dml`.
        learner: `"cells"`, `"absorbed"`, `"linear"`, `"series"`, `"local_linear"`, `"lasso"`, `"forest"`, `"boosting"`,
            an object from `gl.learners`, a scikit-learn (regressor, classifier) pair, or a dict of these
            with the keys `propensity`, `treatment` and `outcome`. `"auto"` is cells if they are well filled,
            `absorbed` in a small sample or with many levels, and otherwise series.
        folds: The number of folds, a column of labels, one label for each row, or a list of such labellings.
        repeats: How many random splits to average over.
        seed: Seeds the folds, the learners and the bootstraps.
        weights: A column of sampling weights.
        frequency: A column of counts: each row stands for that many people.
        cluster: A column of cluster ids, or a list of two for two-way clustering.
        variance: `"plain"` is HC0 or CR0 with normal critical values, and `"corrected"` is HC2 or CR2 with
            Student's. `"auto"` corrects where plain would mislead.
        propensity: Known instrument probabilities: a dict from each value to a number or a column. With two
            values, one number or column gives the probability of the second.
        clip: The floor on estimated instrument probabilities. Zero switches it off.
        missing: `"drop"` incomplete rows with a warning, `"raise"`, or `"indicate"` gaps in covariates and keep them.
        overlap: `"raise"` on a block, level or cell that lacks an instrument value, or `"drop"` it with a warning.
            `"auto"` drops, unless the learner is `"cells"`.
        read: Options for reading a file, as for `gl.read`.
        n_jobs: Workers for a machine learner's folds, or threads for a table beyond memory.
        progress: Whether to show a progress bar. By default long work shows one on a terminal.
        labels: The words to show for columns, levels and types, as in `{"y": "earnings", "offer=1": "offered"}`.
            They add to a Stata, SPSS or SAS file's variable labels. Terms keep their names.
    """
    counted = isinstance(folds, Real)
    request = Request(
        method,
        learner,
        folds if counted else DEFAULT_FOLDS,
        repeats,
        seed,
        clip or 0,
        overlap,
        variance,
        n_jobs,
        progress,
    )
    split = None if counted else folds
    roles = Roles(
        outcome,
        treatment,
        instrument,
        covariates,
        weights,
        cluster,
        propensity,
        split,
        blocks,
        experiment,
        frequency,
        labels,
    )
    notes = Notes()
    return Fit(fit_data(data, read, roles, design, missing, request, notes), notes)


# What can be answered from sums over rows. Anything else, such as a new question, is refused for a table beyond memory.
_FROM_SUMS = {
    "summary", "share", "mean", "effect", "itt", "first_stage", "cdf", "quantile", "quantile_effect", "quantile_range",
    "test_validity", "crosstab", "design", "roles", "labels", "method", "learner", "variance", "n", "notes", "spec",
}  # fmt: skip


def _guarded(kind: type[T]) -> type[T]:
    """Each public member explains running out of memory, and first asks the estimator for any rows that it needs."""

    def guard(name: str, question: Any) -> Any:
        @wraps(question)
        def ask(self: Fit, *arguments: Any, **options: Any) -> Any:
            if name not in _FROM_SUMS:
                self._scores.require_rows(f"`fit.{name}`")
            return question(self, *arguments, **options)

        return explains_memory(ask)

    for name, member in list(vars(kind).items()):
        if not name.startswith("_"):
            is_property = isinstance(member, property)
            setattr(kind, name, property(guard(name, member.fget)) if is_property else guard(name, member))
    return kind


@_guarded
class Fit(Displayed):
    """A fitted model.

    Throughout, `among` is a type's name or a list of names. Left out, it is the types that switch into
    or out of the treatment, or between the two treatments. `given` keeps those who took that treatment.
    Where `treatment` has a default, it may be a list, and left out it is every treatment.
    """

    def __init__(self, scores: Scores, notes: Sequence[Note]) -> None:
        self._scores, self._notes = scores, tuple(notes)

    @property
    def spec(self) -> Spec:
        """Each decision and its reason: the rows kept, what was absorbed, the learner, method, folds and variance."""
        return self._labelled(self._scores.spec)

    @property
    def design(self) -> Design:
        return self._sample.design

    @property
    def roles(self) -> dict[str, Any]:
        """The columns given as `outcome`, `treatment`, `instrument`, `covariates`, `blocks`, `cluster` and so on."""
        return self._sample.roles.by_name(self._sample.covariates.frame)

    @property
    def data(self) -> pd.DataFrame:
        """The rows and columns used, indexed by their places in the table."""
        return self._sample.rows.frame.set_axis(self._sample.sampling.positions)

    @property
    def labels(self) -> Labels:
        """The words shown for columns, levels and types, as a mapping."""
        return self._sample.labels

    @property
    def method(self) -> str:
        return self.spec.method

    @property
    def learner(self) -> str:
        return str(self.spec.learner)

    @property
    def variance(self) -> str:
        """`"plain"` or `"corrected"`."""
        return self.spec.variance

    @property
    def n(self) -> int:
        """The number of rows used or, with `frequency`, the sum of their counts."""
        return self._sample.sampling.size

    @property
    def notes(self) -> tuple[Note, ...]:
        """What was dropped, clipped, inferred or otherwise noticed while fitting."""
        return self._notes

    @property
    def nuisances(self) -> tuple[Predictions, ...]:
        """The nuisance predictions and folds of each repeat."""
        return tuple(map(Predictions, self._scores.nuisances))

    @property
    def nuisance(self) -> Predictions:
        """The nuisance predictions and folds of the first repeat."""
        return self.nuisances[0]

    def summary(self) -> Estimates:
        """Every identified share, mean and effect."""
        terms, notes = summary_terms(self._scores)
        return replace(to_estimates(self._scores, terms, [*self._notes, *notes]), heading=(self._description,))

    def share(self, among: Among = None, *, given: Level | None = None) -> Estimates:
        """The share of rows in a group (p), or in the group and taking `given` (q)."""
        return to_estimates(self._scores, [means.share_term(self._scores, Group.of(self._sample, among, given))])

    def mean(self, treatment: Levels = None, among: Among = None, *, given: Level | None = None) -> Estimates:
        """A group's mean outcome under `treatment` (β, or γ with `given`; Xie 2020, eq. 7, 18 and 19)."""
        found = targets(self._sample, treatment, among, given)
        return to_estimates(self._scores, [means.mean_term(self._scores, target) for target in found])

    def effect(
        self,
        treatment: Level,
        versus: Level | None = None,
        among: Among = None,
        *,
        given: Level | None = None,
    ) -> Estimates:
        """A group's mean effect. With no `versus`, it is against what each would otherwise take (eq. 20, 21)."""
        pair = comparison(self._sample, treatment, versus, among, given)
        return to_estimates(self._scores, [means.effect_term(self._scores, *pair)])

    def itt(self) -> ArmEffects:
        """The effect on the outcome of each instrument value against the first, with `control_means`."""
        return itt(self._scores)

    def first_stage(self) -> ArmEffects:
        """The effect on each treatment's take-up of each instrument value against the first, with `control_means`."""
        return first_stage(self._scores)

    def two_stage(self, treatments: Levels = None) -> TwoStage:
        """Two-stage least squares, with linear covariates and blocks absorbed. `type_weights` says what it mixes.

        `treatments` get a coefficient each, against all the rest. By default they are all but the first.
        """
        return two_stage(self._scores, treatments, self._share_ends)

    def by(self, column: Hashable | Sequence[Hashable]) -> Subgroups[Fit]:
        """A dict from each level of a baseline column, or of several, to a fresh fit of its rows with this design.

        Their estimates stack and subtract. A level that cannot be fitted is named in a warning, and in `skipped`.
        """
        return fit_subgroups(self._sample, column, self._refit)

    def with_outcome(self, column: Hashable) -> Fit:
        """A fit of another outcome, on every row that has it. Its estimates stack and subtract with these."""
        return self._refit(self._sample.rows.table, replace(self._sample.roles, outcome=column), Notes())

    def table(
        self,
        outcomes: Hashable | Sequence[Hashable] | None = None,
        *,
        by: Hashable | Sequence[Hashable] | None = None,
        effect: Callable[[Fit], Estimates] | None = None,
        units: str = "people",
    ) -> PaperTable:
        """A paper's table: a row for each outcome, with its control mean, ITT, effects and N, and notes below.

        Args:
            outcomes: By default, this fit's.
            by: Adds a row for each subgroup, and a test that their effects are equal.
            effect: A function from a fit to the effects to show. By default they are those that the design identifies.
            units: What the notes call the rows, such as `"households"`.
        """
        return paper_table(self, outcomes, by, effect, units)

    def causal_response(
        self,
        values: Mapping[Level, float] | Sequence[float] | None = None,
        *,
        between: Sequence[Level] | None = None,
    ) -> CausalResponse:
        """The effect per unit of an ordered treatment (Angrist and Imbens 1995), with `step_weights` and `plot()`.

        Args:
            values: Each treatment's dose, as a dict or in the design's order. Numeric levels are their own doses.
            between: The two instrument values to compare. By default they are the least and the most encouraging
                or, if the design has no such pair, each value is compared with the first.
        """
        return causal_response(self._scores, values, between)

    def cdf(
        self,
        treatment: Levels = None,
        among: Among = None,
        *,
        at: Numbers | None = None,
        given: Level | None = None,
    ) -> Estimates:
        """The share of a group whose outcome under `treatment` is at most `at`: by default, a grid."""
        return quantiles.cdf(self._scores.for_distributions(), targets(self._sample, treatment, among, given), at)

    def quantile(
        self,
        treatment: Levels = None,
        among: Among = None,
        *,
        q: Numbers = 0.5,
        given: Level | None = None,
        inference: str = "auto",
    ) -> Estimates:
        """Quantiles of a group's outcome under `treatment`.

        `inference` is `"density"` (the usual intervals), `"band"` (invert the CDF's simultaneous band, which
        is valid for any outcome), or `"auto"`, which uses the band near tied outcomes.
        """
        return quantiles.quantile(
            self._scores.for_distributions(), targets(self._sample, treatment, among, given), q, inference
        )

    def quantile_effect(
        self,
        treatment: Level,
        versus: Level | None = None,
        among: Among = None,
        *,
        q: Numbers = 0.5,
        given: Level | None = None,
        inference: str = "auto",
    ) -> Estimates:
        """Differences between a group's quantiles under two treatments. See `quantile` and `effect`."""
        pair = comparison(self._sample, treatment, versus, among, given)
        return quantiles.quantile_effect(self._scores.for_distributions(), *pair, q, inference)

    def quantile_range(
        self,
        treatment: Levels = None,
        among: Among = None,
        *,
        q: Sequence[float] = (0.25, 0.75),
        given: Level | None = None,
        inference: str = "auto",
    ) -> Estimates:
        """The distance between two quantiles: by default, the interquartile range. See `quantile`."""
        return quantiles.quantile_range(
            self._scores.for_distributions(), targets(self._sample, treatment, among, given), q, inference
        )

    def std(self, treatment: Levels = None, among: Among = None, *, given: Level | None = None) -> Estimates:
        """The standard deviation of a group's outcome under `treatment`."""
        found = targets(self._sample, treatment, among, given)
        return to_estimates(self._scores, [quantiles.std_term(self._scores, target) for target in found])

    def gmm(self, moments: Moment | Sequence[Moment], start: Any) -> Estimates:
        """Two-step GMM, with the J test in `j_test`. `start` is a number, a list, or a dict that names them."""
        return gmm(self._scores, moments, start)

    def efficient(self, estimates: Estimates) -> Estimates:
        """Sharpen `estimates` with the equalities of an overidentified design. Their test is in `j_test`."""
        return overidentification.efficient(self._scores, estimates)

    def test_overidentification(self) -> ChiSquareTest:
        """Test the equalities of an overidentified design (Xie 2020, eq. 8)."""
        return overidentification.overidentification_test(self._scores)

    def regress(
        self,
        formula: str,
        among: Among = None,
        *,
        family: Any = "gaussian",
        q: Numbers | None = None,
        efficient: bool = True,
        form: str = "weighting",
        censor: float | tuple[float | None, float | None] | None = None,
        smooth: str | Sequence[str] = (),
        start: Any = None,
    ) -> Regression:
        """Regress a group's outcome on the treatment and covariates (Hong and Nekipelov 2010; Nekipelov 2007).

        Args:
            formula: Such as `"wage ~ training + age"`, or its right-hand side.
            among: By default, the types that take the most treatments.
            family: `"gaussian"`, `"logit"`, `"probit"`, `"poisson"`, `"negative_binomial"`, `"quantile"`, or
                your own `residual(y, index)`, which has mean zero given the regressors. It may return a list of
                such columns.
            q: The quantile, for that family, or a list of them with joint inference. The default is the median.
            efficient: Use optimal instruments. `False` gives Abadie's kappa weighting.
            form: The efficient estimator's `"weighting"` or `"projection"` form.
            censor: For quantiles, the value at which the outcome is censored from below, or a (lower, upper) pair.
            smooth: Covariates that enter through an unknown function, fitted by splines.
            start: A number, list or dict of parameters. With it, `family` is `function(y, x, theta)`, where `x` holds
                the covariates and the treatment, and the formula lists the first step's instruments.
        """
        from glate_nb.estimands.regression import Specification, regress

        return regress(self._scores, Specification(formula, among, family, q, efficient, form, censor, smooth, start))

    def profile(self, columns: Any = None, among: Among = None, *, given: Level | None = None) -> Estimates:
        """A group's means of pre-treatment `columns`: by default, the covariates, among all who switch."""
        names = list(self._sample.covariates.frame) if columns is None else column_list(columns, "columns")
        return to_estimates(self._scores, *profile_terms(self._scores, names, Group.of(self._sample, among, given)))

    def test_validity(
        self,
        *,
        recipe: str = "scores",
        bins: int = 20,
        trim: float | None = None,
        draws: int = 999,
        seed: int | None = None,
    ) -> ValidityTest:
        """Test the design's implications jointly (Xie 2020, section 6). Passing does not prove validity.

        Args:
            recipe: `"scores"`, or `"kitagawa"` for the test of Kitagawa (2015).
            bins: The outcome is cut into this many quantile bins, and every run of them is tested.
            trim: The floor on each moment's standard deviation, for Kitagawa's recipe (his ξ, default 0.07).
            draws: Bootstrap draws.
            seed: By default, the fit's.
        """
        from glate_nb.validity import test_validity

        seed = self.spec.request.seed if seed is None else seed
        return self._labelled(test_validity(self._scores, recipe, bins, trim, draws, seed))

    def bounds(
        self,
        treatment: Level,
        among: Among = None,
        *,
        versus: Level | None = None,
        given: Level | None = None,
        assume: Assumption | Sequence[Assumption] | None = None,
        q: Numbers | None = None,
        at: Numbers | None = None,
        outcome_range: tuple[float, float] | None = None,
        strata: int | None = None,
    ) -> Any:
        """The range of a group's mean under `treatment`, or of its effect against `versus`, that the data allow.

        The result is `Bounds` or, if `q` or `at` is a list, a table of them.

        Args:
            assume: Entries from `gl.assume`. The result's `by_assumption()` shows what each buys.
            q: Bound this quantile, or the difference between two treatments' quantiles, and not the mean.
            at: The same for the share whose outcome is at most this.
            outcome_range: The values that the outcome could take. It is needed if some never take a treatment.
            strata: The most covariate strata to tighten the bounds with. By default it grows with the sample.
        """
        from glate_nb.bounds import BoundsRequest, outcome_bounds

        request = BoundsRequest(among, given, assume, outcome_range, strata)
        return self._labelled(outcome_bounds(self._scores, treatment, versus, q, at, request, self._objection))

    def share_bounds(
        self,
        among: Among = None,
        *,
        given: Level | None = None,
        assume: Assumption | Sequence[Assumption] | None = None,
        strata: int | None = None,
    ) -> Bounds:
        """The range of a group's share that the data allow. See `bounds`."""
        from glate_nb.bounds import BoundsRequest, share_bounds

        return self._labelled(
            share_bounds(self._scores, BoundsRequest(among, given, assume, strata=strata), self._objection)
        )

    def sensitivity(
        self,
        treatment: Level,
        versus: Level | None = None,
        among: Among = None,
        *,
        omitted: Mapping[str, Sequence[Level]] | None = None,
        shares: Numbers | None = None,
        given: Level | None = None,
        outcome_range: tuple[float, float] | None = None,
        strata: int | None = None,
    ) -> Sensitivity:
        """Bounds on an `effect` if types that the design rules out have a small share, and the `breakdown` point.

        Args:
            omitted: Each such type's treatment at each instrument value, as in `{"defier": [1, 0]}`. By default,
                all that the data could hide.
            shares: The largest shares of the population to allow each of them. The default runs from 0 to 0.1.
            strata: As for `bounds`, but an effect that the design identifies has none unless you ask.
        """
        from glate_nb.bounds import BoundsRequest, sensitivity

        request = BoundsRequest(among, given, None, outcome_range, strata)
        return self._labelled(sensitivity(self._scores, treatment, versus, omitted, shares, request, self._objection))

    def attrition(self, *, between: Sequence[Level] | None = None, strata: int | None = None) -> Attrition:
        """The share of each arm that has an outcome, a test that they are equal, and Lee's bounds.

        The bounds are on the instrument's effect, among those who would have an outcome in either arm. `between` is
        two instrument values; by default each is compared with the first. `strata` is as for `bounds`.
        """
        from glate_nb.bounds import attrition

        return self._labelled(attrition(self._scores, between, strata))

    def scores(self, treatment: Level, among: Among = None, *, given: Level | None = None) -> pd.DataFrame:
        """Each row's ψ[Y] and ψ[1]. The ratio of their weighted means is `mean(treatment, among, given=given)`."""
        contrast = targets(self._sample, [treatment], among, given)[0].contrast
        share = self._scores.share(contrast)
        outcome = self._scores.outcome(contrast).plus(share, self._sample.origin)
        return pd.DataFrame({"outcome": outcome.rows, "share": share.rows}, self._sample.sampling.positions)

    def crosstab(self) -> pd.DataFrame:
        """The number of rows at each treatment and instrument value."""
        roles, design = self._sample.roles, self.design
        rows, columns = (
            level_index(design.treatments, roles.treatment),
            level_index(design.instrument, roles.instrument),
        )
        return pd.DataFrame(self._sample.counts, rows, columns, copy=True)

    def overlap(self) -> Diagnostic:
        """How close the instrument's probabilities come to 0 and 1."""
        return self._labelled(diagnostics.overlap(self._scores))

    def balance(self, columns: Any = None) -> Balance:
        """How baseline `columns` differ across instrument values, with a joint `test`. By default, the covariates."""
        names = None if columns is None else column_list(columns, "columns")
        return self._labelled(balance(self._scores, names))

    def nuisance_fit(self) -> Diagnostic:
        """How well each nuisance function predicts out of fold. A fit without folds is cross-fitted for this."""
        return self._labelled(diagnostics.nuisance_fit(self._scores))

    def strength(self) -> Diagnostic:
        """Each share's first-stage F statistic."""
        return self._labelled(diagnostics.strength(self._scores))

    @property
    def _labels(self) -> Labels:
        return self.labels

    def _labelled(self, result: T) -> T:
        return with_labels(result, self.labels)

    def _refit(self, table: Table, roles: Roles, notes: Notes) -> Fit:
        return Fit(fit_table(table, roles, self.design, self._sample.rows.missing, self.spec.request, notes), notes)

    def _share_ends(self, among: str) -> tuple[float, float]:
        found = self.share_bounds(among)
        return found.lower, found.upper

    def _objection(self) -> str | None:
        return self._verdict

    @cached_property
    def _verdict(self) -> str | None:
        """Why not to rely on bounds, if the validity test rejects the design. It runs when it is first needed."""
        from glate_nb.validity import screened_objection

        return screened_objection(self._scores)

    @property
    def _sample(self) -> Sample:
        return self._scores.sample

    @property
    def _description(self) -> str:
        return describe(self._sample, self.spec)

    def _parts(self) -> list[Part]:
        return [
            self._description,
            *self._notes,
            "Call `.summary()` for every identified share, mean and effect.",
        ]
