"""The 3DEEG-CNN on the time signal."""

from dataclasses import dataclass

import torch

from neurostep.export import ops
from neurostep.export.graph import Array
from neurostep.models.blocks.cnn3d import Cnn3d
from neurostep.models.blocks.grid import grid_matrix
from neurostep.models.blocks.network import NetworkModel
from neurostep.runtime.windows import resampling_matrix, samples_at

__all__ = ["Time3d"]

_SAMPLES_PER_CYCLE = 2.5  # of the band's top: the kernels then span the same time at any rate


@dataclass(kw_only=True, eq=False, repr=False)
class Time3d(NetworkModel):
    """The signal on the scalp grid, at the lowest rate that holds the filter's band."""

    def check(self) -> None:
        grid_matrix(self.described_signal.channels)

    def features(self, x: Array) -> Array:
        signal = self.described_signal
        rate = _SAMPLES_PER_CYCLE * signal.band[1]
        if rate >= signal.sampling_rate:
            return x
        samples = max(1, samples_at(rate, signal.samples, signal.sampling_rate))
        matrix = resampling_matrix(signal.samples, signal.sampling_rate, samples, rate)
        return ops.project(x, matrix)

    def build_network(self, length: int, n_classes: int) -> torch.nn.Module:
        return Cnn3d(self.described_signal.channels, length, n_classes, self.dropout)
