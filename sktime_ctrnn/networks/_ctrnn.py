"""The continuous-time recurrent network."""

import math
from typing import NamedTuple

import numpy as np
import torch
from numpy.typing import NDArray
from torch import Tensor, nn

from ..dynamics import (
    Design,
    Equation,
    HardwareProfile,
    Solution,
    Solver,
    TimeConstants,
    Weights,
    on_device,
    realise,
    sensed,
    solve,
)
from ._base import Network, dense_head, fill
from ._head import apply_head


class Cells(nn.Module):
    """Layers of cells that run in one direction of time.

    The first layer takes the input. Each later one is coupled to itself and to the layer
    below. The stack is thus one CTRNN with a block-bidiagonal W, and is solved as one: a
    layer feels the continuous state of the one below, not samples of it.
    """

    def __init__(self, channels: int, cells: int, layers: int, train_tau: bool) -> None:
        super().__init__()
        self.recurrent = nn.Parameter(torch.empty(layers * cells, cells))
        self.input = nn.Parameter(torch.empty(cells, channels))
        self.bias = nn.Parameter(torch.empty(layers * cells))
        self.log_tau = nn.Parameter(torch.empty(layers * cells), requires_grad=train_tau)
        self.upward = None
        if layers > 1:
            self.upward = nn.Parameter(torch.empty((layers - 1) * cells, cells))

    def initialise(self, tau: NDArray[np.float64], rng: np.random.Generator) -> None:
        """Draw the starting weights."""
        cells, channels = self.input.shape
        fill(self.recurrent, rng.normal(0, 1 / math.sqrt(cells), tuple(self.recurrent.shape)))
        fill(self.input, rng.normal(0, 1 / math.sqrt(channels), (cells, channels)))
        fill(self.bias, rng.normal(0, 0.3, len(self.bias)))
        fill(self.log_tau, np.log(tau))
        if self.upward is not None:
            fill(self.upward, rng.normal(0, 1 / math.sqrt(cells), tuple(self.upward.shape)))

    def weights(self) -> Weights:
        """Assemble the whole stack's coefficients."""
        if self.upward is None:
            return Weights(self.recurrent, self.input, self.bias, self.log_tau)
        cells = len(self.input)
        within = torch.block_diag(*self.recurrent.split(cells))
        between = nn.functional.pad(
            torch.block_diag(*self.upward.split(cells)), (0, cells, cells, 0)
        )
        inputs = nn.functional.pad(self.input, (0, 0, 0, len(self.upward)))
        return Weights(within + between, inputs, self.bias, self.log_tau)


class Circuit(NamedTuple):
    """A CTRNN with all its coefficients settled."""

    design: Design
    equation: Equation
    solver: Solver
    readout: str
    noise: tuple[HardwareProfile, np.random.Generator] | None = None

    def solutions(
        self, x: Tensor, durations: Tensor | None, keep_states: bool = False
    ) -> list[Solution]:
        """Solve each direction. The backward one's states are in its own order of time."""
        rng = None
        if self.noise is not None:
            x, rng = sensed(x, *self.noise), self.noise[1]
        solutions = []
        for backwards, weights in enumerate(self.design.stacks):
            if backwards:
                # Padding now comes first, and leaves the state at zero.
                x, durations = x.flip(2), None if durations is None else durations.flip(1)
            solutions.append(
                solve(
                    self.equation,
                    weights,
                    self.solver,
                    x,
                    durations,
                    keep_states=keep_states,
                    rng=rng,
                )
            )
        return solutions

    def states(self, x: Tensor, durations: Tensor | None = None) -> Tensor:
        """Return every cell's state once it has taken each sample, as (batch, cells, time)."""
        solutions = self.solutions(x, durations, keep_states=True)
        forward, *backward = (s.states for s in solutions if s.states is not None)
        return torch.cat([forward, *(states.flip(2) for states in backward)], dim=1)

    def classify(self, solutions: list[Solution]) -> Tensor:
        """Read the cells out, and return the head's logits."""
        parts = [s.mean if self.readout == "mean" else s.last for s in solutions]
        return apply_head(
            parts[0] if len(parts) == 1 else torch.cat(parts, dim=1), self.design.head
        )

    def logits(self, x: Tensor, durations: Tensor | None = None) -> Tensor:
        """Solve and classify."""
        return self.classify(self.solutions(x, durations))


class CTRNN(Network):
    """CTRNN cells, a read-out of all their states, and a dense head."""

    def __init__(
        self,
        channels: int,
        classes: int,
        *,
        cells: int,
        layers: int,
        bidirectional: bool,
        readout: str,
        head_units: int,
        time_constants: TimeConstants,
        train_tau: bool,
        equation: Equation,
        solver: Solver,
        hardware: HardwareProfile | None,
    ) -> None:
        super().__init__()
        self.readout, self.time_constants = readout, time_constants
        self.equation, self.solver, self.hardware = equation, solver, hardware
        directions = 2 if bidirectional else 1
        self.directions = nn.ModuleList(
            Cells(channels, cells, layers, train_tau) for _ in range(directions)
        )
        self.head = dense_head(directions * layers * cells, head_units, classes)

    @property
    def stacks(self) -> list[Cells]:
        """The cells that run forwards, then any that run backwards."""
        return list(self.directions)  # type: ignore[arg-type]

    def initialise(self, rng: np.random.Generator) -> None:
        super().initialise(rng)
        for stack in self.stacks:
            stack.initialise(self.time_constants.draw(rng), rng)
        self.constrain()

    def constrain(self) -> None:
        # Projecting leaves a tau at its bound free to come back; a clamp in the forward
        # pass would cut off its gradient for good.
        for stack in self.stacks:
            stack.log_tau.data.clamp_(*self.time_constants.log_bounds)
        if self.hardware is not None and (limit := self.hardware.weight_range):
            for name, parameter in self.named_parameters():
                if not name.endswith("log_tau"):
                    parameter.data.clamp_(-limit, limit)

    def widen(self) -> None:
        self.head.double()  # the fused kernels treat every window alike as they are

    def design(self) -> Design:
        """Return the coefficients as trained, before any hardware limits them."""
        head = [(layer.weight, layer.bias) for layer in self.head if isinstance(layer, nn.Linear)]
        return Design([stack.weights() for stack in self.stacks], head)

    def circuit(self) -> Circuit:
        """Return what to solve: in training a new chip of the profile, else the one intended."""
        if self.hardware is None:
            return Circuit(self.design(), self.equation, self.solver, self.readout)
        return self.chip(self.hardware, self.rng if self.training else None)

    def chip(self, profile: HardwareProfile, rng: np.random.Generator | None) -> Circuit:
        """Draw one chip. Without ``rng`` it has the profile's limits but no errors or noise."""
        equation = on_device(self.equation, profile, noisy=rng is not None)
        noise = None if rng is None else (profile, rng)
        return Circuit(
            realise(self.design(), profile, rng), equation, self.solver, self.readout, noise
        )

    def forward(self, x: Tensor, durations: Tensor | None = None) -> Tensor:
        return self.circuit().logits(x, durations)
