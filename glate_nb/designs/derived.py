"""Designs whose types follow from what each arm encourages."""

from collections.abc import Callable, Iterable, Mapping, Sequence
from itertools import product
from math import isfinite
from numbers import Real
from typing import Any

import numpy as np

from glate_nb.design import Design
from glate_nb.design.rules import Path, Rules
from glate_nb.design.table import MAX_TYPES, check_type_count, distinct_levels
from glate_nb.designs.choice import Encouragements, ForbiddenMoves, Incentives, Move, OwnOffers
from glate_nb.errors import DesignError, LimitError, check_integer, did_you_mean, listing
from glate_nb.labels import Level, find_level, parts_of

_BINARY_NAMES: dict[Path, str] = {(0, 0): "never", (0, 1): "complier", (1, 0): "defier", (1, 1): "always"}
# Five binary instruments already leave 7,581 types.
_MOST_INSTRUMENTS = 4


def from_incentives(
    incentives: Mapping[Level, Mapping[Level, float]], treatments: Sequence[Level], normal: bool = True
) -> Design:
    """Derive the response types from what each arm encourages.

    By revealed preference, no one leaves a treatment whose incentive did not fall for one whose incentive did not rise.
    Every type that breaks no such rule is kept. The types are `always_<t>`, and others named by what they take in each
    arm, such as `high/medium/low`.

    Args:
        incentives: Maps each instrument value to `{treatment: strength}`. A treatment left out has strength 0.
        treatments: Every treatment, encouraged or not.
        normal: Whether also to assume normal choice: no one leaves a treatment for another whose incentive rose by no
            more. That compares strengths across treatments.

    Returns:
        The design, to pass to `gl.fit`.

    Examples:
        >>> import glate_nb as gl
        >>> vouchers = {"control": {}, "section8": {"medium": 1, "low": 1}, "experimental": {"low": 1}}
        >>> design = gl.designs.from_incentives(vouchers, treatments=["high", "medium", "low"])
        >>> design.switchers()
        ('high/medium/high', 'high/low/low', 'medium/medium/low', 'high/medium/low')
    """
    levels = distinct_levels(treatments, "treatments")
    if not isinstance(incentives, Mapping):
        raise DesignError(
            "`incentives` must map each arm to what it encourages, such as {'control': {}, 'voucher': {'move': 1}}."
        )
    if not isinstance(normal, bool | np.bool_):
        raise DesignError(f"`normal` must be true or false, not {normal!r}.")
    arms = distinct_levels(list(incentives), "incentives")
    strengths = np.array([_strengths(arm, given, levels) for arm, given in incentives.items()])
    encouraged = [
        f"`{arm}`: " + (", ".join(f"`{levels[t]}` {row[t]:+g}" for t in np.flatnonzero(row)) or "none")
        for arm, row in zip(arms, strengths, strict=True)
    ]
    rule = (
        "No one leaves a treatment for another whose incentive rose by no more (revealed preference, normal choice)."
        if normal
        else "No one leaves a treatment whose incentive did not fall for one whose incentive did not rise "
        "(revealed preference)."
    )
    return _derive(Incentives(levels, arms, strengths, normal), [f"The incentives are {'; '.join(encouraged)}.", rule])


def from_rules(treatments: Sequence[Level], instrument: Sequence[Level], forbid: Iterable[Sequence[Level]]) -> Design:
    """Keep every response type but those that make a move which you forbid.

    Use it when you know only some things that the instrument cannot cause. Types are named as in `from_incentives`.

    Args:
        treatments: The treatment's levels.
        instrument: The instrument's values.
        forbid: A list of rules. `(z, t, z2, t2)` says that no one takes `t` at `z` and `t2` at `z2`, and `(z, t, z, t)`
            that no one takes `t` at `z`.

    Returns:
        The design, to pass to `gl.fit`.

    Examples:
        >>> import glate_nb as gl
        >>> no_defiers = ("far", "college", "near", "work")
        >>> list(gl.designs.from_rules(["work", "college"], ["far", "near"], forbid=[no_defiers]).types)
        ['always_work', 'always_college', 'work_to_college']
    """
    levels, values = distinct_levels(treatments, "treatments"), distinct_levels(instrument, "instrument")
    if isinstance(forbid, str | Mapping) or not isinstance(forbid, Iterable):
        raise DesignError(f"`forbid` must be a list of rules, each (z, t, z2, t2), not {forbid!r}.")
    moves: dict[Move, str] = {}
    for rule in forbid:
        z, t, z2, t2 = _move(rule, levels, values)
        moves[z, t, z2, t2] = moves[z2, t2, z, t] = str((values[z], levels[t], values[z2], levels[t2]))
    rules = ForbiddenMoves(levels, values, moves)
    written, paths = list(dict.fromkeys(moves.values())), rules.paths()
    if not paths:
        raise DesignError(f"The rules {listing(written)} in `forbid` leave no type. Remove some of them.")
    taken = {level for path in paths for level in path}
    for t, level in enumerate(levels):
        if level not in taken:
            behind = dict.fromkeys(rule for z in range(len(values)) for rule in rules.behind(z, t))
            raise DesignError(
                f"The rules {listing(behind)} in `forbid` leave no type that takes `{level}`. Remove some of them, "
                "or leave it out of `treatments`."
            )
    assumptions = [f"No one takes t at z and t2 at z2, for (z, t, z2, t2) among {listing(written)}."]
    return _derive(rules, assumptions if written else [], paths=paths)


def unrestricted(treatments: Sequence[Level], instrument: Sequence[Level]) -> Design:
    """Every response type, defiers included.

    It identifies no effect. Use it for bounds that assume nothing about how people choose.

    Args:
        treatments: The treatment's levels.
        instrument: The instrument's values.

    Returns:
        The design, to pass to `gl.fit`.

    Examples:
        >>> import glate_nb as gl
        >>> list(gl.designs.unrestricted([0, 1], [0, 1]).types)
        ['never', 'always', 'complier', 'defier']
    """
    levels, values = distinct_levels(treatments, "treatments"), distinct_levels(instrument, "instrument")
    check_type_count(len(levels) ** len(values))

    def name(path: Path) -> str:
        if len(levels) == len(values) == 2:
            return _BINARY_NAMES[levels.index(path[0]), levels.index(path[1])]
        return path_name(path)

    return _derive(ForbiddenMoves(levels, values, {}), ["No way of responding to the instrument is ruled out."], name)


def crossover(treatments: Sequence[Level], instrument: Sequence[Level] | None = None) -> Design:
    """A trial in which each arm encourages its own treatment, and every treatment is open to all.

    The types are `always_<t>`, `complier`, and `<t>_unless_<u>`, who take `t` unless their arm encourages `u`. With
    three arms or more, effects have only bounds.

    Args:
        treatments: The treatment's levels.
        instrument: The arms, in the order of the treatments that they encourage. By default they have the treatments'
            names.

    Returns:
        The design, to pass to `gl.fit`.

    Examples:
        >>> import glate_nb as gl
        >>> design = gl.designs.crossover(["drug", "surgery", "therapy"])
        >>> design.types["drug_unless_surgery"]
        ('drug', 'surgery', 'drug')
    """
    levels = distinct_levels(treatments, "treatments")
    arms = levels if instrument is None else distinct_levels(instrument, "instrument")
    if len(arms) != len(levels):
        raise DesignError(
            f"`crossover` needs one arm for each treatment, but has {len(arms)} arms and {len(levels)} treatments. "
            "For a control arm that encourages nothing, use `from_incentives`."
        )

    def name(path: Path) -> str:
        fallback = next((level for level, own in zip(path, levels, strict=True) if level != own), None)
        if fallback is None:
            return "complier"
        accepted = "_or_".join(str(level) for level in path if level != fallback)
        return f"{fallback}_unless_{accepted}" if accepted else f"always_{fallback}"

    assumption = "Each arm encourages its own treatment, and moves no one between two others."
    return _derive(Incentives(levels, arms, np.eye(len(levels)), True), [assumption], name)


def factorial() -> Design:
    """Two programmes with an offer each, where an offer moves take-up of its own programme only.

    Instrument values and treatments are pairs of 0 and 1. Pass `gl.fit` two columns as `instrument` and two as
    `treatment`, in the same order. A type's name gives its response to each offer: `complier_never` takes the first
    programme if offered it, and never the second.

    Returns:
        The design, to pass to `gl.fit`.

    Examples:
        >>> import glate_nb as gl
        >>> design = gl.designs.factorial()
        >>> design.instrument
        ((0, 0), (0, 1), (1, 0), (1, 1))
        >>> design.types["complier_never"]
        ((0, 0), (0, 0), (1, 0), (1, 0))
    """
    pairs = tuple(product((0, 1), repeat=2))

    def name(path: Path) -> str:
        return "_".join(_BINARY_NAMES[ends] for ends in zip(parts_of(path[0]), parts_of(path[-1]), strict=True))

    assumption = "Each offer encourages its own programme, and does not change who takes the other."
    return _derive(OwnOffers(pairs, pairs), [assumption], name)


def several_instruments(count: int, treatments: Sequence[Level] = (0, 1)) -> Design:
    """Several binary instruments, each of which only encourages the treatment.

    People may differ in which instrument moves them. Code each as 0 or 1, and pass `gl.fit` their columns as
    `instrument`. With two treatments the types are `never`, `always`, and those such as `moved_by_z1_or_z2`, where `z1`
    is the first column and `and` binds tighter than `or`.

    Args:
        count: The number of instruments, at most 4.
        treatments: The treatment's levels, from lowest to highest.

    Returns:
        The design, to pass to `gl.fit`.

    Examples:
        >>> import glate_nb as gl
        >>> gl.designs.several_instruments(2).switchers()
        ('moved_by_z1_and_z2', 'moved_by_z1', 'moved_by_z2', 'moved_by_z1_or_z2')
    """
    check_integer("count", count, 1)
    levels = distinct_levels(treatments, "treatments")
    if count > _MOST_INSTRUMENTS:
        raise LimitError(
            f"{count:,} instruments leave more than {MAX_TYPES:,} response types, which is the limit. Use at most "
            f"{_MOST_INSTRUMENTS}, or merge some."
        )
    values = distinct_levels(list(product((0, 1), repeat=count)), "instrument")

    def name(path: Path) -> str:
        if len(levels) > 2:
            return path_name(path)
        if path[0] == path[-1]:
            return "never" if path[0] == levels[0] else "always"
        treated = [value for value, level in zip(values, path, strict=True) if level == levels[1]]
        enough = [{f"z{k}" for k, on in enumerate(parts_of(value), 1) if on} for value in treated]
        least = sorted(sorted(on) for on in enough if not any(other < on for other in enough))
        return "moved_by_" + "_or_".join("_and_".join(on) for on in sorted(least, key=len))

    assumption = "Each instrument only encourages: switching one on, with the others fixed, never lowers the treatment."
    return _derive(Encouragements(levels, values), [assumption], name)


def path_name(path: Path) -> str:
    if len(set(path)) == 1:
        return f"always_{path[0]}"
    return ("_to_" if len(path) == 2 else "/").join(map(str, path))


def _derive(
    rules: Rules, assumptions: list[str], name: Callable[[Path], str] = path_name, paths: list[Path] | None = None
) -> Design:
    """The types that ignore the instrument come first."""
    types: dict[str, Path] = {}
    for path in sorted(rules.paths() if paths is None else paths, key=lambda path: len(set(path))):
        # Levels with odd names could give two types one name.
        text = name(path)
        types[text if text not in types else f"{text} ({len(types) + 1})"] = path
    design = Design(rules.instrument, types, treatments=rules.treatments, assumptions=assumptions)
    design.reasons, design.is_terse = rules, True
    return design


def _strengths(arm: Level, given: Any, levels: tuple[Level, ...]) -> list[float]:
    if not isinstance(given, Mapping):
        raise DesignError(
            f"In `incentives`, the arm `{arm}` must map treatments to strengths, such as {{{levels[-1]!r}: 1}}, or "
            f"be {{}} if it encourages nothing. It is {given!r}."
        )
    row: dict[int, float] = {}
    for level, strength in given.items():
        code = _position(level, levels, "treatments", f"In `incentives`, the arm `{arm}`")
        if not isinstance(strength, Real) or not isfinite(strength) or code in row:
            raise DesignError(
                f"In `incentives`, the arm `{arm}` gives `{level}` the strength {strength!r}. Give each treatment "
                "one finite number."
            )
        row[code] = float(strength)
    return [row.get(code, 0.0) for code in range(len(levels))]


def _move(rule: Any, levels: tuple[Level, ...], values: tuple[Level, ...]) -> Move:
    parts = [] if isinstance(rule, str | Mapping | set) or not isinstance(rule, Iterable) else list(rule)
    if len(parts) != 4:
        raise DesignError(
            f"`forbid` must be a list of rules, each (z, t, z2, t2), but holds {rule!r}. To forbid `t` at `z` "
            "altogether, write (z, t, z, t)."
        )
    where = f"The rule `{tuple(parts)}` in `forbid`"
    z, z2 = (_position(value, values, "instrument", where) for value in parts[::2])
    t, t2 = (_position(level, levels, "treatments", where) for level in parts[1::2])
    if z == z2 and t != t2:
        raise DesignError(f"{where} forbids nothing, as no one takes two treatments at `{values[z]}`. Correct it.")
    return z, t, z2, t2


def _position(level: Any, levels: tuple[Level, ...], argument: str, where: str) -> int:
    position = find_level(level, levels)
    if position is None:
        raise DesignError(f"{where} names `{level}`, which is not in `{argument}`. {did_you_mean(level, levels)}")
    return position
