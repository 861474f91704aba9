"""The continuous-time recurrent network, for any equation."""

import math
from typing import NamedTuple

import numpy as np
import torch
from torch import Tensor, nn

from ..dynamics import (
    Design,
    Equation,
    HardwareProfile,
    Solution,
    Solver,
    draw_chip,
    engine,
    on_device,
    solve,
    with_sensor_noise,
)
from ..dynamics.cells import TORCH, Weights
from ._base import Network, dense_head, fill
from ._head import apply_head


class Stack(nn.Module):
    """The parameters that an equation declares, for one direction of time."""

    def __init__(self, equation: Equation) -> None:
        super().__init__()
        self.equation = equation
        for name, declared in equation.parameters.items():
            setattr(self, name, nn.Parameter(torch.empty(declared.shape), declared.trained))

    def initialise(self, rng: np.random.Generator) -> None:
        """Draw the starting values."""
        for stage in self.equation.stages:
            for name, values in stage.starting_values(rng).items():
                fill(getattr(self, name), values)

    def constrain(self, weight_range: float | None) -> None:
        """Put each parameter back within its bounds."""
        # Projecting leaves a value at its bound free to come back; a clamp in the forward
        # pass would cut off its gradient for good.
        for name, declared in self.equation.parameters.items():
            if declared.bounds != (-math.inf, math.inf):
                getattr(self, name).data.clamp_(*declared.bounds)
            if weight_range and declared.role == "weight":
                getattr(self, name).data.clamp_(-weight_range, weight_range)

    def weights(self) -> Weights:
        """Return the values that a chip is built from."""
        return self.equation.weights(
            {name: getattr(self, name) for name in self.equation.parameters}
        )


class Circuit(NamedTuple):
    """A CTRNN with all its weights settled."""

    design: Design
    equation: Equation
    solver: Solver
    readout: str
    noise: tuple[HardwareProfile, np.random.Generator] | None = None

    def engine(self) -> str:
        """Name the engine that solves it, or refuse a solver that asks for one that cannot."""
        return engine(self.equation, self.solver, next(iter(self.design.stacks[0].values())))

    def solutions(
        self, x: Tensor, durations: Tensor | None, keep_states: bool = False
    ) -> list[Solution]:
        """Solve each direction. The backward one's states are in its own order of time."""
        rng = None
        if self.noise is not None:
            x, rng = with_sensor_noise(x, *self.noise), self.noise[1]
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
        head = self.design.head
        features = []
        for last, mean, _ in solutions:
            precise = {name: values.to(head[0][0]) for name, values in mean.items()}
            features.append(self.equation.features(TORCH, last, precise, self.readout))
        return apply_head(TORCH.join(features), head)

    def logits(self, x: Tensor, durations: Tensor | None = None) -> Tensor:
        """Solve and classify."""
        return self.classify(self.solutions(x, durations))


class CTRNN(Network):
    """An equation's cells, a read-out of all their states, and a dense head."""

    def __init__(
        self,
        equation: Equation,
        classes: int,
        *,
        solver: Solver,
        readout: str = "mean",
        head_units: int = 0,
        bidirectional: bool = False,
        hardware: HardwareProfile | None = None,
    ) -> None:
        super().__init__()
        self.equation, self.solver, self.hardware = equation, solver, hardware
        self.readout, self.bidirectional = readout, bidirectional
        self.directions = nn.ModuleList(Stack(equation) for _ in range(2 if bidirectional else 1))
        features = len(self.directions) * sum(equation.averaged.values())
        self.head = dense_head(features, head_units, classes)

    @property
    def stacks(self) -> list[Stack]:
        """The cells that run forwards, then any that run backwards."""
        return list(self.directions)  # type: ignore[arg-type]

    def values_per_pass(self) -> int:
        return self.solver.values_per_pass

    def initialise(self, rng: np.random.Generator) -> None:
        super().initialise(rng)
        for stack in self.stacks:
            stack.initialise(rng)
        self.constrain()

    def constrain(self) -> None:
        limit = None if self.hardware is None else self.hardware.weight_range
        for stack in self.stacks:
            stack.constrain(limit)
        if limit:
            for parameter in self.head.parameters():
                parameter.data.clamp_(-limit, limit)

    def use_float64(self) -> None:
        self.head.double()  # the fused kernels treat every window alike as they are

    def design(self) -> Design:
        """Return the weights as trained, before any hardware limits them."""
        head = [(layer.weight, layer.bias) for layer in self.head if isinstance(layer, nn.Linear)]
        return Design([stack.weights() for stack in self.stacks], head)

    def circuit(self) -> Circuit:
        """Return what to solve: in training a new chip of the profile, else the one intended."""
        if self.hardware is None:
            return Circuit(self.design(), self.equation, self.solver, self.readout)
        return self.chip(self.hardware, self.rng if self.training else None)

    def chip(self, profile: HardwareProfile, rng: np.random.Generator | None) -> Circuit:
        """Draw one chip. Without ``rng`` it has the profile's limits but no errors or noise."""
        design = draw_chip(self.equation, self.design(), profile, rng)
        equation = on_device(self.equation, profile, noisy=rng is not None)
        noise = None if rng is None else (profile, rng)
        return Circuit(design, equation, self.solver, self.readout, noise)

    def forward(self, x: Tensor, durations: Tensor | None = None) -> Tensor:
        return self.circuit().logits(x, durations)
