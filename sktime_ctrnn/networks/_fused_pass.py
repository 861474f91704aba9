"""A CTRNN's training pass on the fused engine, from the chip's errors to the gradient.

It computes what the network's ``forward`` and autograd do. For so small a network they spend most
of their time on bookkeeping.
"""

from collections.abc import Callable
from itertools import accumulate, pairwise

import numpy as np
import torch
from torch import Tensor

from ..dynamics import ChipErrors, RoundTrip, Strides, choose_engine, features_of, problem_of
from ..dynamics.cells import NUMPY, FirstOrder, Last, LogMean, Mean, Peak
from ._base import Network
from ._ctrnn import ContinuousNetwork
from ._head import HeadPass

# From the outputs' gradient to each parameter's.
Backward = Callable[[np.ndarray], dict[Tensor, np.ndarray]]


class FusedPass:
    """Holds one chip's weights, end to end."""

    @classmethod
    def of(cls, network: Network) -> "FusedPass | None":
        """Return one if the network is of the usual kind."""
        if (
            type(network) is not ContinuousNetwork
            or network.hardware is not None
            or network.bidirectional
        ):
            return None
        equation, cell, like = network.equation, network.equation.cell, next(network.parameters())
        is_usual = (
            isinstance(cell, FirstOrder)
            and cell.layers == 1
            and not cell.tau.is_linear  # so that the chip's weights are the parameters
            and {type(pool) for pool in equation.pools} <= {Last, Mean, LogMean, Peak}
            and not any(stage.parameters() for stage in equation.front if not stage.states)
            and choose_engine(equation, network.solver, like, for_gradients=True).has_round_trip
        )
        return cls(network) if is_usual else None

    def __init__(self, network: ContinuousNetwork) -> None:
        self.network, (stack, head) = network, network.design()
        self.names = list(stack[0])
        self.parameters = [*stack[0].values(), *(part for layer in head for part in layer)]
        sizes, chips = [p.numel() for p in self.parameters], network.training_chips
        roles = [network.equation.roles.get(name, "weight") for name in self.names]
        roles.extend("weight" for layer in head for _ in layer)
        self.errors = None if chips is None else ChipErrors(roles, sizes, chips)
        self.chip = np.empty(sum(sizes), np.float32)
        self.places = [slice(*edges) for edges in pairwise([0, *accumulate(sizes)])]
        built = [
            self.chip[own].reshape(p.shape)
            for own, p in zip(self.places, self.parameters, strict=True)
        ]
        self.weights = dict(zip(self.names, map(torch.from_numpy, built), strict=False))
        self.head = built[len(self.names) :]
        self.pools = network.equation.all_pools(network.readout)

    def __call__(self, x: Tensor, durations: Tensor | None = None) -> tuple[np.ndarray, Backward]:
        """Return a batch's outputs, and the way back. Any durations must be 1 or 0."""
        network, factors = self.network, None
        np.concatenate([p.numpy(force=True) for p in self.parameters], None, out=self.chip)
        if self.errors is not None:
            factors, shifts = self.errors.drawn(network.rng)
            self.chip *= factors
            self.chip += shifts
        start = network.carried_start(len(x))
        problem = problem_of(network.equation, self.weights, network.solver, x, durations, start)
        trip = RoundTrip(problem, Strides.of(problem) if network.equation.front else None)
        features = features_of(self.pools, NUMPY, trip.last, trip.mean)
        if network.carry_over:
            network.carried = {"y": torch.from_numpy(trip.last["y"])}
        network.reviver.features = torch.from_numpy(features)
        head = HeadPass(features, self.head)

        def backward(d_outputs: np.ndarray) -> dict[Tensor, np.ndarray]:
            d_features, *d_head = head.backward(d_outputs)
            found = trip.backward(*self._back_through_pools(d_features, trip))
            flat = np.concatenate([*(found[name] for name in self.names), *d_head], None)
            if factors is not None:
                flat *= factors
            return {p: flat[own] for p, own in zip(self.parameters, self.places, strict=True)}

        return head.outputs, backward

    def _back_through_pools(
        self, d_features: np.ndarray, trip: RoundTrip
    ) -> tuple[dict[str, np.ndarray], dict[str, np.ndarray]]:
        d_last, d_mean = {}, {}
        for pool in self.pools:
            own, d_features = d_features[:, : pool.units], d_features[:, pool.units :]
            if isinstance(pool, LogMean):
                own = own / (trip.mean[pool.signal] + pool.floor)
            if isinstance(pool, Mean):
                d_mean[pool.signal] = own
            else:
                d_last["peak" if isinstance(pool, Peak) else "y"] = own
        return d_last, d_mean
