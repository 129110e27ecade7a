"""The `compute` config."""

from dataclasses import dataclass
from typing import Literal

from pydantic import NonNegativeFloat, PositiveFloat, PositiveInt


@dataclass(kw_only=True, frozen=True)
class Compute:
    name: Literal["auto", "local", "ray"]
    threads: PositiveInt = 1  # of each fit
    cpus: PositiveInt | None = None  # of a private Ray
    address: str | None = None
    gpus: NonNegativeFloat = 0  # of each fit, or of each of its workers
    workers: PositiveInt = 1  # that share one network's fit
    patience: PositiveFloat = 120  # seconds to wait for a cluster that has lost all fitting nodes
