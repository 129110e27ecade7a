"""Whether a decoder's score is good enough to drive a device."""

from typing import Any

_LEAD = 0.4  # of the way from guessing to certainty: 70% with two classes


def needed_score(classes: int) -> float:
    """The mean sensitivity from which a decoder of so many classes is usable."""
    return 1 / classes + _LEAD * (1 - 1 / classes)


def unusable_because(metadata: dict[str, Any]) -> str | None:
    """A sentence, or None for a usable decoder."""
    findings, score = metadata.get("findings"), metadata.get("score") or {}
    if findings is None or score.get("balanced_accuracy") is None:
        return "Its file holds no checked score."
    if alarms := [own["text"] for own in findings if own["level"] == "alarm"]:
        return str(alarms[0])
    if not any(own["kind"] == "chance" and own["level"] == "passed" for own in findings):
        return "Its score is no better than chance."
    own, needed = score["balanced_accuracy"], needed_score(len(metadata["classes"]))
    if own < needed - 1e-9:
        return f"It is right in {own:.0%} of the trials, and {needed:.0%} is needed."
    return None
