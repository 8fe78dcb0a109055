"""The summary's terms that compare just two instrument values, and so are what R's IV and trial packages estimate."""

from dataclasses import replace

import numpy as np

from glate_nb.arrays import Bools
from glate_nb.inference import Sampling
from glate_nb.r.comparison import Quantity, inference
from glate_nb.r.questions import Asked, Question, Subject

_ORDER = ("effect", "mean", "share")
# For CR2, `estimatr` decomposes a square matrix for each cluster, and forms one of clusters by clusters.
_MOST_CR2_WORK = 2e10
_MOST_CR2_CLUSTERS = 5_000


def is_stratified(subject: Subject) -> bool:
    """Whether the fit is plain means within blocks or cells, or within no groups at all."""
    sample, spec = subject.sample, subject.fit.spec
    if spec.estimator == "absorbed":
        return sample.propensity is None and not spec.columns(sample)
    return spec.is_saturated(sample)


def is_weighting(subject: Subject) -> bool:
    """Whether the fit is inverse probability weighting, which plain means within groups are too."""
    return subject.fit.method == "ipw" or is_stratified(subject)


def pair_questions(subject: Subject) -> Asked:
    """Effects, means and then shares, going by the table of types alone. A share names the treatment that shows it."""
    design, found = subject.fit.design, Asked()
    for question, term in subject.summary:
        if question.kind not in _ORDER or question.given is not None or question.into or not np.isfinite(float(term)):
            continue
        table = np.array([[str(level) for level in path] for path in design.types.values()])
        routes = [question]
        if question.kind == "share":
            # In an overidentified design the treatments give different shares, and ours is their mean.
            routes = [replace(question, treatment=str(t)) for t in design.treatments if not design.is_overidentified]
        members = np.isin(list(design.types), question.among)
        found += [(route, term) for route in routes if _has_pair(table, members, route)][:1]
    return sorted(found, key=lambda asked: _ORDER.index(asked[0].kind))


def pair_quantities(subject: Subject, asked: Asked, extras: int, *, alike: int = 2) -> list[Quantity]:
    """Each estimate, and `extras` of its standard error and degrees of freedom, of which R defines `alike` as we do."""
    quantities = []
    for question, term in asked:
        found = inference(term, subject.sample, is_share=question.is_share)[: 1 + extras]
        # With clusters, the degrees of freedom of a mean or a share allow for clusters of unequal size.
        same = min(alike, 1) if subject.sample.sampling.clusterings and term.terms[0].is_level else alike
        quantities += [one if k <= same else replace(one, tolerance=None) for k, one in enumerate(found)]
    return quantities


def fits_cr2(sampling: Sampling, regressions: int) -> bool:
    """Whether `estimatr` can give CR2 for this many regressions in reasonable time and memory."""
    if sampling.clusters is None:
        return True
    sizes = sampling.people.count_in(sampling.clusters)
    return (
        len(sizes) <= _MOST_CR2_CLUSTERS
        and regressions * (float(np.sum(sizes**3)) + 30 * len(sizes) ** 2) <= _MOST_CR2_WORK
    )


def _has_pair(table: np.ndarray, members: Bools, question: Question) -> bool:
    """Whether just this group joins the treatment between two instrument values, and no other values help."""
    takes = (table == question.treatment).astype(int)
    for off in np.flatnonzero(~takes[members].any(axis=0)).tolist():
        for on in np.flatnonzero((takes[:, off] + members == takes.T).all(axis=1)).tolist():
            involved = [question.treatment]
            if question.kind == "effect":
                # Wald's numerator counts every row at the two values, whatever it takes.
                left = set(table[members, off])
                moves_others = ((table[:, on] != table[:, off]) != members).any()
                if moves_others or (question.versus and left != {question.versus}):
                    continue
                involved = list({*table[:, off], *table[:, on]})
            if all(_is_shortest(table == level, off, on) for level in involved):
                return True
    return False


def _is_shortest(takes: Bools, off: int, on: int) -> bool:
    """In an overidentified design our estimate may pool further instrument values, and so be another one."""
    step = np.zeros(takes.shape[1])
    step[[off, on]] = -1, 1
    step *= takes.any(axis=0)
    return bool(np.linalg.matrix_rank(np.vstack([takes, step])) == np.linalg.matrix_rank(takes))
