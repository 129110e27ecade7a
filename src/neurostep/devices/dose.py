"""How much stimulation a session has had, and may have."""

import math
from dataclasses import dataclass


@dataclass
class Dose:
    most_count: float = math.inf
    most_seconds: float = math.inf
    session: str = ""
    count: int = 0
    seconds: float = 0.0

    @property
    def seconds_left(self) -> float:
        return self.most_seconds - self.seconds

    def refusal(self) -> str | None:
        """Why there may be no further stimulation."""
        if self.count >= self.most_count:
            return f"This session has had its limit of {self.most_count:g} stimulations."
        if self.seconds_left < 0.05:
            return f"This session has had its limit of {self.most_seconds:g} s of stimulation."
        return None
