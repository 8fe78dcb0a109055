"""The sentences that head a fit's printout: what was fitted, and how."""

from glate_nb.errors import count, listing
from glate_nb.sample import Sample
from glate_nb.sample.combinations import names_in
from glate_nb.spec.spec import Spec


def describe(sample: Sample, spec: Spec) -> str:
    details = [f"Method `{spec.method}`", f"learner `{spec.learner}`"]
    if spec.exposed is not None:
        details = ["The unexposed rows predict the exposed"]
    if spec.method == "dml":
        details += [f"{spec.folds} folds", count(spec.repeats, "repeat"), f"seed {spec.request.seed}"]
    if sample.propensity is not None:
        details.append("known propensity")
    return f"{_sample(sample)} {', '.join(details)}. Variance `{spec.variance}` ({spec.variance_form})."


def _sample(sample: Sample) -> str:
    roles, covariates = sample.roles, sample.covariates
    parts = [f"Outcome `{roles.outcome}`", f"treatment `{roles.treatment}`"]
    parts.append("no instrument" if roles.instrument is None else f"instrument `{roles.instrument}`")
    names = [covariates.formula.text] if covariates.formula else list(covariates.frame)
    parts.append(f"covariates {listing(names)}" if names else "no covariates")
    rows = count(sample.sampling.size, "row")
    if roles.frequency is not None:
        rows += f" as counted by `{roles.frequency}`"
    if roles.cluster is not None:
        frame = sample.rows.frame
        # A condensed table may not tell its clusters apart.
        sizes = {name: f"{frame[name].nunique():,}" if name in frame else "many" for name in names_in(roles.cluster)}
        clusters = [f"{size} clusters of `{name}`" for name, size in sizes.items()]
        rows += f" in {' and '.join(clusters)}"
    if roles.is_randomised:
        rows += ", randomised" + (f" within {count(b.size, 'block')} of `{b.name}`" if (b := sample.blocks) else "")
    if roles.panel:
        rows += f", in a panel of `{roles.panel[0]}` over `{roles.panel[1]}`"
    if roles.absorb:
        rows += f", with fixed effects for {listing(roles.absorb)}"
    if roles.weights is not None:
        rows += f", weighted by `{roles.weights}`"
    return f"{', '.join(parts)}. {rows}."
