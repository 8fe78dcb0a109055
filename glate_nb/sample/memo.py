"""Work that does not depend on the outcome, kept for further outcomes on the same rows.

A further outcome goes through the same steps as a fresh fit, and a step that was done before returns its result and
repeats its notes. A choice that looks at the outcome is always made again, and what follows from it is `given` it.
"""

from collections.abc import Callable, Hashable
from typing import Any, TypeVar

from glate_nb.sample.notes import Notes, Remark

T = TypeVar("T")


class Memo:
    """It serves one set of rows and one set of arguments. A new one remembers nothing."""

    def __init__(self) -> None:
        self._steps: dict[Hashable, tuple[Any, list[Remark]]] = {}
        self._branches: dict[Hashable, Memo] = {}
        #: Intermediate arrays that the latest fit left for the next.
        self.work: dict[Any, Any] = {}
        self.is_revisited = False

    def __reduce__(self) -> tuple[type["Memo"], tuple[()]]:
        return Memo, ()

    def recall(
        self, name: Hashable, notes: Notes, step: Callable[[], T], serves: Callable[[T], bool] | None = None
    ) -> T:
        """The result of `step`, which makes its notes in `notes`. An earlier result is used only if it `serves`."""
        if name in self._steps and (serves is None or serves(self._steps[name][0])):
            result, said = self._steps[name]
            notes.repeat(said)
        else:
            start = len(notes.said)
            result = step()
            self._steps.setdefault(name, (result, notes.said[start:]))
        return result

    def earlier(self, name: Hashable) -> Any:
        """The result of a step, or `None` if it has not been done."""
        return self._steps[name][0] if name in self._steps else None

    def given(self, *choice: Hashable) -> "Memo":
        """The memo for the steps that follow from a choice."""
        if choice in self._branches:
            self._branches[choice].is_revisited = True
        return self._branches.setdefault(choice, Memo())

    def if_revisited(self) -> "Memo":
        """The memo for large results that a fit has no more use for. It keeps them from the second outcome on."""
        return self if self.is_revisited else Memo()

    def forget(self) -> None:
        self._steps, self._branches, self.work = {}, {}, {}
