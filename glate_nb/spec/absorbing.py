"""Which factor to absorb, so that rows are compared within its levels."""

import numpy as np

from glate_nb import thresholds
from glate_nb.codes import combine
from glate_nb.notes import Note, Notes, note
from glate_nb.sample import Sample
from glate_nb.sample.factor import Factor
from glate_nb.spec.dependence import evidence, pearson
from glate_nb.spec.overlap import with_every_arm
from glate_nb.spec.request import Request
from glate_nb.spec.structure import Structure


def choose(request: Request, facts: Structure, notes: Notes) -> tuple[Structure, Factor | None, list[Factor], Note]:
    """The rows kept, the factor to absorb, and all the factors, which may now include a combination of others."""
    if facts.sample.roles.is_randomised:
        blocks = facts.sample.blocks
        return facts, blocks, facts.factors, note("blocks_as_given" if blocks else "one_block")
    while (combination := followed_combination(facts)) is not None:
        kept = with_every_arm(facts, [combination], request.overlap, notes)
        if kept is facts:
            break
        facts = kept
    factors = [*facts.factors, *filter(None, [combination])]
    absorbed, reason = _most_followed(facts, factors)
    if absorbed is None:
        return facts, None, factors, reason
    # A finer factor, such as classes within schools, absorbs the coarser one too.
    finer = [f for f in factors if len(np.unique(f.codes * absorbed.size + absorbed.codes)) == f.size]
    finest = max(finer, key=lambda factor: factor.size)
    notes.add("levels_absorbed", name=finest.name, levels=finest.size)
    if finest.size > absorbed.size:
        reason = note("finer_factor", reason=reason, name=finest.name)
    return facts, finest, factors, reason


def _most_followed(facts: Structure, factors: list[Factor]) -> tuple[Factor | None, Note]:
    """The factor that the assignment follows most. The others get indicators, so they must be small."""
    total = sum(factor.size for factor in factors)
    found = {factor: evidence(*pearson(facts.sample, factor)) for factor in factors}
    eligible = [
        factor
        for factor in factors
        if total - factor.size <= thresholds.MOST_INDICATORS
        and (found[factor] > thresholds.FOLLOWS_EVIDENCE or factor.size >= thresholds.SEVERAL_LEVELS)
    ]
    if eligible:
        best = max(eligible, key=lambda factor: (found[factor], factor.size))
        is_followed = found[best] > thresholds.FOLLOWS_EVIDENCE
        return best, note("assignment_follows" if is_followed else "looks_like_blocks", name=best.name)
    if total > thresholds.MOST_INDICATORS:
        best = max(factors, key=lambda factor: factor.size)
        return best, note("largest_factor", name=best.name)
    return None, note("no_factor_to_absorb")


def followed_combination(facts: Structure) -> Factor | None:
    """The combinations of several covariates, such as school and year, if the assignment follows those."""
    ranked = sorted((f for f in facts.groupings if f.size > 1), key=lambda factor: (-factor.size, factor.name))
    starts = [*ranked[:1], *(factor for factor in ranked[1 : thresholds.COMBINATION_STARTS] if factor.size > 2)]
    found = [_grown(facts.sample, start, ranked) for start in starts] if len(ranked) > 1 else []
    crossed, gain = max(found, key=lambda pair: round(pair[1], 6), default=(None, 0.0))
    return crossed if gain else None


def _grown(sample: Sample, start: Factor, candidates: list[Factor]) -> tuple[Factor, float]:
    """`start`, crossed with each factor that adds to what it says of the assignment, and the evidence gained."""
    crossed, total = start, 0.0
    for other in (factor for factor in candidates if factor is not start):
        table = sample.by_arm(combine(crossed.codes, other.codes), sample.assigned)
        if table[table.min(axis=1) == 0].sum() > thresholds.COMBINATION_LOST_SHARE * table.sum():
            continue
        both = crossed.crossed_with(other)
        statistic, df = pearson(sample, both) - pearson(sample, crossed) - pearson(sample, other)
        if df >= 1 and (gain := evidence(max(statistic, 0), df)) > thresholds.COMBINATION_EVIDENCE:
            crossed, total = both, total + gain
    return crossed, total
