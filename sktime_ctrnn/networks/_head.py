"""The CTRNN's dense head, as a function of its coefficients."""

from collections.abc import Sequence
from typing import Any

import numpy as np
import torch
from torch import Tensor
from torch.autograd.function import once_differentiable


def apply_head(values: Tensor, layers: Sequence[tuple[Tensor, Tensor]]) -> Tensor:
    """Apply dense layers, given as (weight, bias), with ReLU between them."""
    values = values.to(layers[0][0])
    if values.is_cpu and values.requires_grad:
        return _Head.apply(values, *(tensor for layer in layers for tensor in layer))
    for depth, (weight, bias) in enumerate(layers):
        values = torch.nn.functional.linear(values.relu() if depth else values, weight, bias)
    return values


class _Head(torch.autograd.Function):
    """The same in one autograd node, whose sums do not depend on the number of threads.

    torch splits a weight gradient's sum over the batch among its threads, so a fit would
    give another model on another number of cores.
    """

    @staticmethod
    def forward(ctx: Any, values: Tensor, *coefficients: Tensor) -> Tensor:
        arrays = [tensor.detach().numpy() for tensor in coefficients]
        ctx.weights, ctx.inputs = arrays[::2], []
        result = values.detach().numpy()
        with np.errstate(all="ignore"):  # divergence is reported from the loss
            for depth, (weight, bias) in enumerate(zip(arrays[::2], arrays[1::2], strict=True)):
                ctx.inputs.append(np.maximum(result, 0) if depth else result)
                result = ctx.inputs[-1] @ weight.T + bias
        return torch.from_numpy(result)

    @staticmethod
    @once_differentiable
    def backward(ctx: Any, d_logits: Tensor) -> tuple[Tensor, ...]:
        gradient, gradients = d_logits.numpy(), []
        with np.errstate(all="ignore"):
            for depth in reversed(range(len(ctx.weights))):
                gradients += [gradient.sum(0), np.einsum("bo,bi->oi", gradient, ctx.inputs[depth])]
                gradient = gradient @ ctx.weights[depth]
                if depth:
                    gradient *= ctx.inputs[depth] > 0
        return tuple(map(torch.from_numpy, [gradient, *reversed(gradients)]))
