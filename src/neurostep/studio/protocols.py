"""A protocol's YAML file, and the steps that it unrolls to."""

import re
from collections.abc import Iterable, Sequence
from itertools import dropwhile, takewhile
from pathlib import Path
from typing import Annotated, Any, Literal, Self

import numpy as np
import yaml
from pydantic import BaseModel, ConfigDict, Field, ValidationError, model_validator

from neurostep.data.formats.options import ReadOptions
from neurostep.data.formats.text import read_text
from neurostep.runtime.decisions import LONGEST_ON, movements
from neurostep.runtime.errors import NeuroStepError, first_line

FORMAT_VERSION = 1
MOST_TRIALS = 500  # in a block
_MOST_BYTES = 2**16
_WINDOW_END = 3.5  # seconds after the cue, with preprocess=motor
_LEEWAY = 0.1  # seconds by which drawing may shift a phase
_FEEDBACK_SECONDS, _FEEDBACK_REST = 2.5, 4.0  # after the first whole window; between trials
Name = Annotated[str, Field(pattern=r"^[^\W\d]\w{0,39}$")]


class Phase(BaseModel):
    model_config = ConfigDict(extra="forbid")

    name: Name
    seconds: Annotated[float, Field(ge=0.1, le=3600)] | None = None  # None: until the space bar
    show: Literal["nothing", "cross", "cue", "movement"] = "nothing"
    text: Annotated[str, Field(max_length=200)] = ""
    sound: Literal["tone", "binaural"] | None = None
    labelled: bool = False  # its marker is the trial's class
    stimulate: bool = False

    @model_validator(mode="after")
    def _has_an_end(self) -> Self:
        if self.labelled and not 1 <= (self.seconds or 0) <= 50:
            raise ValueError("a labelled phase needs 1 to 50 seconds")
        if self.stimulate and not 0 < (self.seconds or 0) <= LONGEST_ON:
            raise ValueError(f"a phase may stimulate for up to {LONGEST_ON:g} seconds")
        return self


class Step(Phase):
    block: int = 0
    trial: int | None = None  # counted over all blocks
    cue: str | None = None
    rest: float = 0.0  # seconds from the end of its stimulation to the next


class Protocol(BaseModel):
    model_config = ConfigDict(extra="forbid")

    format_version: Literal[1] = 1
    title: Annotated[str, Field(min_length=1, max_length=100)]
    classes: Annotated[list[Name], Field(min_length=1, max_length=12)]
    blocks: Annotated[int, Field(ge=1, le=20)] = 1
    trials: Annotated[int, Field(ge=1, le=MOST_TRIALS)]
    break_seconds: Annotated[float, Field(ge=1, le=3600)] | None = None
    opening: Annotated[list[Phase], Field(max_length=20)] = []
    before_block: Annotated[list[Phase], Field(max_length=20)] = []
    trial: Annotated[list[Phase], Field(max_length=20)]
    videos: dict[str, str] = {}  # class to file, in place of the drawn movement

    @model_validator(mode="after")
    def _is_whole(self) -> Self:
        if sum(phase.labelled for phase in self.trial) != 1:
            raise ValueError("exactly one phase of the trial needs `labelled: true`")
        if any(phase.labelled or phase.stimulate for phase in self.opening + self.before_block):
            raise ValueError("only a phase of the trial can be labelled, or stimulate")
        if len({name.casefold() for name in self.classes}) < len(self.classes):
            raise ValueError("a class is named twice")
        if not movements(self.classes) or self.videos.keys() - set(self.classes):
            raise ValueError("it needs a movement among its classes, and a class for each video")
        return self

    @property
    def imagery(self) -> Phase:
        return next(phase for phase in self.trial if phase.labelled)

    @property
    def stimulates(self) -> bool:
        return any(phase.stimulate for phase in self.trial)

    @property
    def adds_rest(self) -> bool:
        """Whether training can take a rest class from the phase after the imagery."""
        after = self.trial[self.trial.index(self.imagery) + 1 :][:1]
        needed = min(_WINDOW_END, self.imagery.seconds or 0) + _LEEWAY
        is_calm = any(p.show in ("nothing", "cross") and (p.seconds or 0) >= needed for p in after)
        return is_calm and movements(self.classes) == self.classes

    def _rest_after(self, place: int) -> float:
        """Round to the next trial, if need be."""
        later = dropwhile(lambda phase: phase.stimulate, self.trial[place:] + self.trial)
        return sum(own.seconds or 0 for own in takewhile(lambda phase: not phase.stimulate, later))

    def steps(self, rng: np.random.Generator, blocks: int, trials: int) -> list[Step]:
        steps = [Step(name="ready", seconds=2, text="Get ready")]
        steps += [Step(**phase.model_dump()) for phase in self.opening]
        for block in range(blocks):
            if block:
                text = (
                    "A break"
                    if self.break_seconds
                    else "A break. Press the space bar or tap to go on"
                )
                steps.append(Step(name="break", seconds=self.break_seconds, text=text, block=block))
            steps += [Step(**phase.model_dump(), block=block) for phase in self.before_block]
            order = balanced_order(self.classes, trials, rng, block * trials)
            for number, cue in enumerate(order, block * trials):
                for place, phase in enumerate(self.trial):
                    own: dict[str, Any] = phase.model_dump() | {
                        "stimulate": phase.stimulate and bool(movements([cue])),
                        "rest": self._rest_after(place) if phase.stimulate else 0.0,
                    }
                    steps.append(Step(**own, block=block, trial=number, cue=cue))
        return [*steps, Step(name="end", seconds=1, text="Done", block=blocks - 1)]

    def for_feedback(self, window_end: float) -> "Protocol":
        """Its movements, each cued for long enough to see the decoder follow."""
        seconds = max(self.imagery.seconds or 0, window_end + _FEEDBACK_SECONDS)
        trial = [
            Phase(name="feedback", seconds=seconds, show="movement", sound="tone", labelled=True),
            Phase(name="rest", seconds=window_end + _FEEDBACK_REST / 2, text="Relax"),
        ]
        opening = [Phase(name="rest", seconds=window_end, show="cross")]
        return Protocol(
            title=self.title,
            classes=movements(self.classes),
            trials=10,
            opening=opening,
            trial=trial,
        )


def balanced_order(
    classes: Sequence[str], count: int, rng: np.random.Generator, done: int = 0
) -> list[str]:
    """Shuffled in rounds of four of each class, so that a visit that ends early is balanced too."""
    even = [classes[number % len(classes)] for number in range(done, done + count)]
    rounds = (even[first : first + 4 * len(classes)] for first in range(0, count, 4 * len(classes)))
    return [name for own in rounds for name in rng.permutation(own).tolist()]


def task_of(name: str) -> str:
    """A protocol's name as a BIDS label."""
    return re.sub(r"[^A-Za-z0-9]", "", name)[:30]


def read_protocol(file: Path) -> Protocol:
    try:
        if file.stat().st_size > _MOST_BYTES:
            raise ValueError("it is over 64 KiB")
        if b"\0" not in (raw := file.read_bytes()) and "\ufffd" in raw.decode(errors="replace"):
            raise ValueError("it is not saved as UTF-8, so the patient might read garbled cues")
        content: Any = yaml.safe_load(read_text(file, ReadOptions()).expandtabs(2))
        protocol = Protocol.model_validate(content)
    except ValidationError as error:
        first = error.errors()[0]
        place = ".".join(str(part + 1 if isinstance(part, int) else part) for part in first["loc"])
        cause = f"{place}: " * bool(place) + first["msg"].removeprefix("Value error, ")
        raise NeuroStepError(
            f"The protocol {file.name} is not valid ({cause}). Correct it."
        ) from None
    except (yaml.YAMLError, ValueError, OSError, RecursionError) as error:
        mark = getattr(error, "problem_mark", None)
        cause = f"line {mark.line + 1}" if mark else first_line(error)
        raise NeuroStepError(
            f"The protocol {file.name} cannot be read ({cause}). Correct it."
        ) from None
    protocol.videos = {name: str(file.parent / video) for name, video in protocol.videos.items()}
    for video in map(Path, protocol.videos.values()):
        if video.suffix.casefold() not in (".mp4", ".webm") or not video.is_file():
            raise NeuroStepError(
                f"The protocol {file.name} names {video.name}. Put that MP4 or WebM file beside it."
            )
    return protocol


def find_protocols(folders: Iterable[Path]) -> tuple[dict[str, Protocol], list[str]]:
    """By their tasks, with the faults of those that are left out. A later folder's hold."""
    found, problems = {}, []
    for folder in folders:
        own: set[str] = set()
        for file in sorted(folder.glob("*.[yY]*[mM][lL]")):
            try:
                if not (task := task_of(file.stem)) or task in own:
                    raise NeuroStepError(
                        f"The protocol {file.name} needs a name of its own, in Latin letters or "
                        "digits."
                    )
                found[task] = read_protocol(file)
                own.add(task)
            except NeuroStepError as error:
                found.pop(task, None)  # or the one that it was to replace would run unnoticed
                problems.append(str(error))
    return found, problems
