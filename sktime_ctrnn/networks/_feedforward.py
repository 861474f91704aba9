"""The networks that take a whole window at once: convolutions with attention, and dense layers."""

import math
from collections.abc import Sequence

import numpy as np
import torch
from scipy.stats import truncnorm
from torch import Tensor, nn

from ._base import (
    BatchNorm,
    Dropout,
    Network,
    dense_stack,
    fill,
    lengths_of,
    real_steps,
    time_average,
)
from ._recurrent import LSTMLayer, segment_averages


class ConvBlock(nn.Module):
    """Convolution, max pooling, ReLU, batch normalisation and dropout, on (batch, time, features).

    Padding is zero going in and coming out, which is what the convolution sees past the end
    of an unpadded window too.
    """

    def __init__(self, features: int, filters: int, width: int, pool: int, dropout: float) -> None:
        super().__init__()
        self.pool = pool
        self.conv = nn.Conv1d(features, filters, width)
        self.norm = BatchNorm(filters)
        self.dropout = Dropout(dropout)

    def forward(self, x: Tensor, lengths: Tensor | None) -> tuple[Tensor, Tensor | None]:
        width = self.conv.kernel_size[0]
        x = nn.functional.pad(x, (0, 0, (width - 1) // 2, width // 2))
        # As images one sample high, the data stays features-last, which the CPU kernels prefer.
        image = nn.functional.conv2d(
            x.transpose(1, 2)[:, :, None], self.conv.weight[:, :, None], self.conv.bias
        )
        if lengths is not None:
            image = image * real_steps(lengths, image.shape[3])[:, None, None]
            lengths = (lengths + self.pool - 1) // self.pool
        # Rounding up leaves at least one step, however short the window. Zeroed padding can
        # win a pool only against negative values, which ReLU turns to zero anyway.
        image = nn.functional.max_pool2d(image, (1, self.pool), ceil_mode=True)
        x = image[:, :, 0].transpose(1, 2).relu()
        if lengths is None:
            return self.dropout(self.norm(x.flatten(0, 1)).view(x.shape)), None
        real = real_steps(lengths, x.shape[1])
        return torch.zeros_like(x).index_put((real,), self.dropout(self.norm(x[real]))), lengths


class SelfAttention(nn.Module):
    """Multi-head self-attention with a residual connection and layer normalisation."""

    def __init__(self, features: int, heads: int) -> None:
        super().__init__()
        self.heads = heads
        self.project = nn.Linear(features, 3 * features)
        self.merge = nn.Linear(features, features)
        self.norm = nn.LayerNorm(features)

    def _parts(
        self, x: Tensor, lengths: Tensor | None
    ) -> tuple[Tensor, Tensor, Tensor, Tensor | None]:
        query, key, value = self.project(x).unflatten(2, (3, self.heads, -1)).permute(2, 0, 3, 1, 4)
        real = None if lengths is None else real_steps(lengths, x.shape[1])[:, None, None]
        return query, key, value, real

    def forward(self, x: Tensor, lengths: Tensor | None) -> Tensor:
        attended = nn.functional.scaled_dot_product_attention(*self._parts(x, lengths))
        return self.norm(x + self.merge(attended.transpose(1, 2).flatten(2)))

    def received(self, x: Tensor, lengths: Tensor | None) -> Tensor:
        """Return each step's share of the attention, averaged over heads and queries."""
        query, key, _, real = self._parts(x, lengths)
        scores = query @ key.transpose(2, 3) / math.sqrt(key.shape[3])
        if real is not None:
            scores = scores.masked_fill(~real, -math.inf)
        return time_average(scores.softmax(3).mean(1), lengths)


class CNNAttention(Network):
    """Convolution blocks, a layer that mixes their steps, an average over time, and a head."""

    def __init__(
        self,
        channels: int,
        n_outputs: int,
        *,
        filters: Sequence[int],
        kernel_size: int,
        pool_size: int,
        mixer: str | None,
        heads: int,
        segments: int,
        hidden: Sequence[int],
        dropout: float,
    ) -> None:
        super().__init__()
        self.stride = pool_size ** len(filters)
        self.segments = segments
        self.blocks = nn.ModuleList(
            ConvBlock(before, after, kernel_size, pool_size, dropout)
            for before, after in zip([channels, *filters[:-1]], filters, strict=True)
        )
        width = filters[-1]
        self.mixer: SelfAttention | LSTMLayer | None = None
        if mixer is not None:
            self.mixer = (
                SelfAttention(width, heads)
                if mixer == "attention"
                else LSTMLayer(width, width, False)
            )
        self.head = dense_stack(segments * width, hidden, n_outputs, dropout)

    def _convolve(self, x: Tensor, durations: Tensor | None) -> tuple[Tensor, Tensor | None]:
        x, lengths = x.transpose(1, 2), lengths_of(durations)
        for block in self.blocks:
            x, lengths = block(x, lengths)
        return x, lengths

    def forward(self, x: Tensor, durations: Tensor | None = None) -> Tensor:
        x, lengths = self._convolve(x, durations)
        if self.mixer is not None:
            x = self.mixer(x, lengths)
        return self.head(segment_averages(x, lengths, self.segments).flatten(1))

    def attention(self, x: Tensor, durations: Tensor | None = None) -> Tensor:
        """Spread each pooled step's attention over its samples, in shape (batch, time)."""
        assert isinstance(self.mixer, SelfAttention)
        received = self.mixer.received(*self._convolve(x, durations))
        step = torch.arange(x.shape[2], device=x.device) // min(self.stride, x.shape[2])
        real = torch.ones_like(x[:, 0]) if durations is None else (durations > 0).to(x.dtype)
        samples = torch.zeros_like(received).index_add(1, step, real).clamp(min=1)
        return (received / samples)[:, step] * real


class MLP(Network):
    """Dense layers over a flattened window."""

    needs_one_length = True

    def __init__(
        self,
        features: int,
        n_outputs: int,
        *,
        hidden: Sequence[int],
        dropout: float,
        init_std: float | None,
    ) -> None:
        super().__init__()
        self.init_std = init_std
        self.layers = dense_stack(features, hidden, n_outputs, dropout)

    def initialise(self, rng: np.random.Generator) -> None:
        super().initialise(rng)
        for layer in self.layers:
            if self.init_std is not None and isinstance(layer, nn.Linear):
                shape = tuple(layer.weight.shape)
                fill(layer.weight, truncnorm.rvs(-2, 2, 0, self.init_std, shape, random_state=rng))
                fill(layer.bias, 0.0)

    def forward(self, x: Tensor, durations: Tensor | None = None) -> Tensor:
        return self.layers(x.flatten(1))
