"""EEGNet (Lawhern et al. 2018), with its spatial filters first."""

from dataclasses import dataclass

import torch
from pydantic import PositiveFloat, PositiveInt
from scipy.fft import next_fast_len
from torch import nn
from torch.nn import functional

from neurostep.models.blocks.dropout import Dropout
from neurostep.models.blocks.network import BatchSize, NetworkModel, Share

__all__ = ["EegNet"]


class SpatialFirstFilters(nn.Module):
    """EEGNet's first two convolutions: `[batch, channels, time]` to `[batch, maps, time]`.

    Both are linear, so they commute. Mixing the channels first leaves one signal a map to
    filter, and the batch norm between the two is absorbed by the one that follows.
    """

    def __init__(self, channels: int, filters: int, depth: int, kernel: int) -> None:
        super().__init__()
        self.spatial = nn.Parameter(nn.init.xavier_uniform_(torch.empty(filters * depth, channels)))
        self.temporal = nn.Parameter(nn.init.xavier_uniform_(torch.empty(filters, kernel)))
        self.depth = depth

    def forward(self, x: torch.Tensor) -> torch.Tensor:
        mixed = self.spatial @ x
        kernels = self.temporal.repeat_interleave(self.depth, dim=0)
        samples, width = x.shape[2], kernels.shape[1]
        if not self.training:
            padded = functional.pad(mixed, (width // 2, (width - 1) // 2))
            return functional.conv1d(padded, kernels[:, None], groups=len(kernels))
        # The same sums by FFT, whose backward pass is several times quicker.
        size = next_fast_len(samples + width - 1, real=True)
        product = torch.fft.rfft(mixed, size) * torch.fft.rfft(kernels.flip(1), size)
        first = (width - 1) // 2
        return torch.fft.irfft(product, size)[..., first : first + samples]


class EegNetModule(nn.Module):
    def __init__(self, model: "EegNet", length: int, n_classes: int) -> None:
        super().__init__()
        signal, maps = model.described_signal, model.filters * model.depth
        rate = signal.sampling_rate
        first_pool = min(max(1, round(rate / 32)), length)
        second_pool = min(8, length // first_pool)
        kernel = 2 * round(rate / first_pool / 4) + 1
        self.filters = SpatialFirstFilters(
            len(signal.channels), model.filters, model.depth, max(1, round(rate / 2))
        )
        self.body = nn.Sequential(
            nn.BatchNorm1d(maps),
            nn.ELU(),
            nn.AvgPool1d(first_pool),
            Dropout(model.dropout),
            nn.Conv1d(maps, maps, kernel, padding=kernel // 2, groups=maps, bias=False),
            nn.Conv1d(maps, maps, 1, bias=False),
            nn.BatchNorm1d(maps),
            nn.ELU(),
            nn.AvgPool1d(second_pool),
            Dropout(model.dropout),
            nn.Flatten(),
        )
        self.head = nn.Linear(maps * (length // first_pool // second_pool), n_classes)

    def forward(self, x: torch.Tensor) -> torch.Tensor:
        return self.head(self.body(self.filters(x)))

    @torch.no_grad()
    def constrain_weights(self) -> None:
        self.filters.spatial.renorm_(2, 0, 1.0)
        self.head.weight.renorm_(2, 0, 0.25)


@dataclass(kw_only=True, eq=False, repr=False)
class EegNet(NetworkModel):
    """`filters` temporal kernels of half a second, each with `depth` spatial filters."""

    filters: PositiveInt = 8
    depth: PositiveInt = 2
    dropout: Share = 0.5
    learning_rate: PositiveFloat = 3e-3
    batch_size: BatchSize = 64

    def build_network(self, length: int, n_classes: int) -> torch.nn.Module:
        return EegNetModule(self, length, n_classes)
