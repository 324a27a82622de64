"""When to try a method again that has failed. It goes by counts, so that a run can be repeated exactly."""

from dataclasses import dataclass

_MOST_FAILURES = 8  # so a hopeless method is tried once in 128 steps


@dataclass
class Backoff:
    """One failure is forgiven. Each further one doubles the pause, and each success halves it."""

    failures: int = 0
    pause: int = 0

    def is_due(self) -> bool:
        """Whether to try the method in this step. Ask once per step."""
        if not self.pause:
            return True
        self.pause -= 1
        return False

    def record(self, success: bool) -> None:
        """Notes how an attempt ended."""
        if not success:
            self.failures = min(self.failures + 1, _MOST_FAILURES)
            self.pause = 2 ** (self.failures - 1) - 1
        elif self.failures:
            self.failures -= 1
