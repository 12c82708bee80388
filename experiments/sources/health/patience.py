"""Exponential back-off for a costly look that keeps finding nothing."""


class Patience:
    """After each look in vain, twice as many triggers are let pass, up to ``most``."""

    def __init__(self, most: int = 1 << 20) -> None:
        self._most, self._pause, self._left = most, 0, 0

    def due(self) -> bool:
        """Call it when the trigger fires."""
        self._left -= 1
        return self._left < 0

    def looked(self, found: bool) -> None:
        self._left = 0 if found else self._pause
        self._pause = 0 if found else min(2 * self._pause + 1, self._most)
