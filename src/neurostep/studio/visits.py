"""Where a patient's visits are kept, and what came of each."""

import json
from datetime import date
from pathlib import Path
from typing import Any

from neurostep.evaluation.stored import read_document
from neurostep.live.recorder import Entities
from neurostep.runtime.errors import NeuroStepError
from neurostep.storage import write_text

FORMAT_VERSION = 1


def patients(root: Path) -> list[str]:
    return sorted(folder.name.removeprefix("sub-") for folder in root.glob("visits/sub-*"))


def checked_code(root: Path, typed: str) -> str:
    """Spelt as at earlier visits: some disks tell no upper from lower case."""
    code = typed.strip()
    if not (code.isascii() and code.isalnum() and len(code) <= 40):
        raise NeuroStepError(
            "A patient code has only letters and digits, such as P07. Use no names."
        )
    return next((own for own in patients(root) if own.casefold() == code.casefold()), code)


class Visit:
    """One patient on one day. Begun again that day, it goes on where it was."""

    def __init__(self, root: Path, code: str, simulated: bool, is_replay: bool = False) -> None:
        self.code, self.bids, today = code, root / "bids", date.today()
        self.session = f"{today:%Y%m%d}" + "simulated" * simulated + "replay" * is_replay
        self.folder = root / "visits" / f"sub-{code}" / f"ses-{self.session}"
        self.recordings = self.bids / f"sub-{code}" / f"ses-{self.session}"
        self._file = self.folder / "visit.json"
        self.facts: dict[str, Any] = {"format_version": FORMAT_VERSION, "date": today.isoformat()}
        self.facts |= {"simulated": simulated, "trials": {}, "training": None, "feedback": []}
        self.facts["replay"] = is_replay
        if self._file.exists():
            self.facts |= read_document(self._file)
        self.earlier = [
            own
            for file in sorted(self.folder.parent.glob("ses-*/visit.json"))
            if file != self._file and (own := _readable(file))
        ]
        self.save()

    def entities(self, task: str) -> Entities:
        return Entities(self.code, task, self.session)

    def count_trial(self, task: str, cue: str) -> None:
        counts = self.facts["trials"].setdefault(task, {})
        counts[cue] = counts.get(cue, 0) + 1
        self.save()

    def new_run(self) -> Path:
        taken = len(list(self.folder.glob("run-*")))
        return next(
            p for n in range(taken + 1, 10**6) if not (p := self.folder / f"run-{n}").exists()
        )

    def save(self) -> None:
        write_text(self._file, json.dumps(self.facts, indent=2) + "\n")

    def history(self) -> list[dict[str, Any]]:
        """This visit last. Real visits, simulated ones and replays are never shown together."""
        alike = [own for own in self.earlier if _kind(own) == _kind(self.facts)]
        return [_summary(own) for own in [*alike, self.facts]]


def _kind(facts: dict[str, Any]) -> tuple[bool, bool]:
    return facts["simulated"], facts.get("replay", False)


def _summary(facts: dict[str, Any]) -> dict[str, Any]:
    totals = {
        key: sum(own[key] for own in facts["feedback"])
        for key in ("trials", "hits", "false_triggers", "rest_seconds")
    }
    return {"date": facts["date"], "score": (facts["training"] or {}).get("score"), **totals}


def _readable(file: Path) -> dict[str, Any] | None:
    """A damaged earlier visit must not hold up today's."""
    try:
        facts = read_document(file)
        return facts if _summary(facts) and "simulated" in facts else None
    except (NeuroStepError, OSError, KeyError, TypeError, AttributeError):
        return None
