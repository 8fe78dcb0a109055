"""What was noticed along the way, kept for the summary."""

from collections.abc import Iterable

from glate_nb.display.document import Caution
from glate_nb.errors import GlateWarning, warn

# A message and, unless it is a note, its warning's category.
Remark = tuple[str, type[GlateWarning] | None]


class Notes(list[str]):
    """Notes and warnings, each once and in order. `silent` keeps warnings from being raised."""

    def __init__(self, silent: bool = False) -> None:
        super().__init__()
        self._silent = silent
        #: Every call of `note` and `warn`, so that a step that is not done again can say the same.
        self.said: list[Remark] = []

    def note(self, message: str) -> None:
        self.said.append((message, None))
        if message not in self:
            self.append(message)

    def warn(self, message: str, category: type[GlateWarning]) -> None:
        self.said.append((message, category))
        message = self._worded(message)
        if message not in self:
            self.append(Caution(message))
            if not self._silent:
                warn(message, category)

    def repeat(self, said: Iterable[Remark]) -> None:
        for message, category in said:
            if category is None:
                self.note(message)
            else:
                self.warn(message, category)

    def _worded(self, warning: str) -> str:
        return warning
