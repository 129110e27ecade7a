"""What a user can say about a file that does not say it itself."""

from contextvars import ContextVar
from dataclasses import dataclass, fields
from typing import Annotated, Any, Literal

from annotated_types import Gt

from neurostep.runtime.errors import NeuroStepError, TooLarge

MAX_CHANNELS = 512
MAX_VALUES = 10**9  # channels x samples of one recording: 4 GB as float32
MAX_TEXT_BYTES = 2**30
values_limit = ContextVar[int]("values_limit")  # a server's lower one


@dataclass(kw_only=True)
class ReadOptions:
    """Each field is a flag of the commands, and a `dataset.` key in training."""

    sampling_rate: Annotated[float, Gt(0)] | None = None  # Hz
    unit: str | None = None  # also overrides the file's own
    channel_names: list[str] | None = None
    orientation: str | None = None  # such as channels_by_samples
    variable: str | None = None  # in a MAT or NPZ file
    stream: str | None = None  # in an XDF file; `raw` or `bands` in a MindWave log
    trigger: str | None = None  # the channel or column that holds event codes
    events_file: str | None = None
    events_column: str | None = None
    events_unit: Literal["s", "ms", "samples", "clock"] | None = None
    encoding: str | None = None
    decimal: Literal["point", "comma"] | None = None
    spelling: Literal["flag", "config"] = "flag"  # how messages name these options

    def option(self, name: str, example: str = "") -> str:
        """How this user would give the option: `--unit uV` or `dataset.unit=uV`."""
        if self.spelling == "config":
            example = f"[{example}]" if "," in example else example
            return f"dataset.{name}={example}".removesuffix("=")
        return f"--{name.replace('_', '-')} {example}".strip()


def options_from(holder: Any, **overrides: Any) -> ReadOptions:
    """The read options among the attributes of `holder`."""
    names = (field.name for field in fields(ReadOptions))
    return ReadOptions(**{n: getattr(holder, n) for n in names if hasattr(holder, n)} | overrides)


def check_size(source: object, channels: int, samples: int) -> None:
    """Refuse what a header announces, before any of it is loaded."""
    most = min(MAX_VALUES, values_limit.get(MAX_VALUES))
    if channels > MAX_CHANNELS or channels * samples > most:
        raise TooLarge(
            f"{source} claims {channels} channels by {samples} samples, over the limit of "
            f"{MAX_CHANNELS} channels and {most:,} values. Split it into shorter files."
        )


def truncated(source: object, detail: str) -> NeuroStepError:
    return NeuroStepError(
        f"{source} is truncated: {detail}. Copy or export the whole recording again."
    )
