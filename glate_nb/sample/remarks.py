"""What was noticed along the way, kept for the summary."""

from glate_nb.display.document import Caution
from glate_nb.errors import GlateWarning, warn


class Remarks(list[str]):
    """Notes and warnings, each once and in order. `silent` keeps warnings from being raised."""

    def __init__(self, silent: bool = False) -> None:
        super().__init__()
        self._silent = silent

    def note(self, message: str) -> None:
        if message not in self:
            self.append(message)

    def warn(self, message: str, category: type[GlateWarning]) -> None:
        if message not in self:
            self.append(Caution(message))
            if not self._silent:
                warn(message, category)
