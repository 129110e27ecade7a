"""Hits, false triggers and delay at several thresholds, from a stream with cues."""

from dataclasses import dataclass, field, replace
from statistics import median
from typing import Any

from neurostep.live.cues import Cues, Trial
from neurostep.runtime.decisions import Decider, Rule
from neurostep.runtime.stream import Answer

THRESHOLDS = (0.5, 0.6, 0.7, 0.8, 0.9, 0.95)
ABANDONED = "BAD_abandoned"


@dataclass
class _Score:
    decider: Decider
    delays: list[float] = field(default_factory=list)
    wrong: int = 0
    false: int = 0
    last_hit: Trial | None = None


class Tally:
    def __init__(
        self, classes: tuple[str, ...], rule: Rule, cues: Cues, is_paused: bool = False
    ) -> None:
        self._rule, self._cues = rule, cues
        rules = (replace(rule, threshold=own) for own in sorted({*THRESHOLDS, rule.threshold}))
        self._scores = [_Score(Decider(classes, own)) for own in rules]
        self._rest = 0.0
        self._left_out = set[int]()  # the trials' numbers
        self._time: float | None = None
        self._is_paused, self._has_open_trial = is_paused, False

    @property
    def trials(self) -> int:
        return self._cues.count - len(self._left_out)

    def follow(self, label: str, is_trial: bool) -> None:
        """A marker of the studio's. Neither a pause nor a trial that was cut short counts."""
        if label == ABANDONED and self._has_open_trial:
            self.leave_out_latest()
        self._is_paused, self._has_open_trial = label in ("stop", ABANDONED), is_trial

    def leave_out_latest(self) -> None:
        """The latest trial is neither a hit nor a miss."""
        if not (trial := self._cues.latest):
            return
        self._left_out.add(self._cues.count)
        for score in self._scores:
            if score.last_hit and score.last_hit.onset == trial.onset:
                score.delays.pop()
            score.last_hit = trial

    def count(self, answer: Answer, allowed: set[str] | None) -> None:
        trial = self._cues.trial_at(answer.time)
        # Rest without decisions could not have triggered, and so would flatter the rate.
        is_counted = answer.probabilities is not None and not self._is_paused
        if trial is None and is_counted and self._time is not None:
            self._rest += answer.time - self._time
        self._time = answer.time
        for score in self._scores:
            if not score.decider.update(answer, allowed) or self._is_paused:
                continue
            if trial is None:
                score.false += 1
            elif score.decider.active != trial.movement:
                score.wrong += 1
            elif not score.last_hit or score.last_hit.onset != trial.onset:
                score.delays.append(answer.time - trial.onset)
                score.last_hit = trial

    def summary(self) -> dict[str, Any]:
        rows = [
            {
                "threshold": score.decider.rule.threshold,
                "hits": len(score.delays),
                "wrong": score.wrong,
                "false_triggers": score.false,
                "false_per_minute": 60 * score.false / self._rest if self._rest else None,
                "median_delay": median(score.delays) if score.delays else None,
            }
            for score in self._scores
        ]
        (own,) = (row for row in rows if row["threshold"] == self._rule.threshold)
        return {"trials": self.trials, "rest_seconds": self._rest, **own, "thresholds": rows}
