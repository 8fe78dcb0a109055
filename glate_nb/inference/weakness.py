"""The warning about a share that is negative or close to zero."""

from typing import Self

_REMEDY = "use `.robust_set()`"


class Weakness(str):
    """As text it is the warning for a mean. It keeps its parts, so that other results can give their own advice.

    `check` is what to do first, when the share is not merely small but suggests a mistake.
    """

    fact: str
    check: str | None

    def __new__(cls, fact: str, check: str | None = None) -> Self:
        weakness = super().__new__(cls, _for_mean(fact, check, _REMEDY))
        weakness.fact, weakness.check = fact, check
        return weakness

    def __getnewargs__(self) -> tuple[str, str | None]:  # type: ignore[override]
        return self.fact, self.check

    def with_remedy(self, remedy: str) -> str:
        """The warning for a mean, for readers who reach its robust set in another way."""
        return _for_mean(self.fact, self.check, remedy)


def advise(weakness: Weakness | None, advice: str) -> tuple[str, ...]:
    """The warnings of a result that has no robust set. `advice` gives the consequence for it, and a remedy."""
    if weakness is None:
        return ()
    return (f"{weakness.fact}. {weakness.check}." if weakness.check else f"{weakness.fact}, so {advice}",)


def _for_mean(fact: str, check: str | None, remedy: str) -> str:
    if check:
        return f"{fact}. {check}, and {remedy} for their mean."
    return f"{fact}, so the usual interval for their mean is unreliable. {remedy[0].upper()}{remedy[1:]}."
