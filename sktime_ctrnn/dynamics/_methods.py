"""The methods of integration, and the one rule for their step."""

import math
from dataclasses import dataclass
from typing import NamedTuple

from .._checks import check_choice, check_flag, check_int
from .cells import Cell, Weights

MAX_SUBSTEPS = 1000


class Tableau(NamedTuple):
    """An explicit Runge-Kutta method, as torchdiffeq has it under the same name."""

    a: tuple[tuple[float, ...], ...]  # for each stage, the weights of the earlier slopes
    b: tuple[float, ...]  # the weights of all slopes in the step


# None marks an adaptive method.
METHODS: dict[str, Tableau | None] = {
    "euler": Tableau(a=((),), b=(1,)),
    "midpoint": Tableau(a=((), (1 / 2,)), b=(0, 1)),
    "rk4": Tableau(a=((), (1 / 3,), (-1 / 3, 1), (1, -1, 1)), b=(1 / 8, 3 / 8, 3 / 8, 1 / 8)),
    "dopri5": None,
}


@dataclass(frozen=True)
class Solver:
    """How an equation is solved. All fields but the last are those of ``CTRNNClassifier``."""

    dt: float = 1.0
    method: str = "midpoint"
    substeps: int = 1
    adjoint: bool = False
    backend: str = "auto"
    steps_per_tau: int = 1

    def __post_init__(self) -> None:
        check_choice("solver", self.method, METHODS)
        check_int("substeps", self.substeps, 1, MAX_SUBSTEPS)
        check_flag("adjoint", self.adjoint)
        check_choice("backend", self.backend, ("auto", "fused", "torchdiffeq"))

    @property
    def is_adaptive(self) -> bool:
        """Whether the method chooses its own steps."""
        return METHODS[self.method] is None

    @property
    def values_per_pass(self) -> int:
        """How many values of X to solve at a time in prediction."""
        # With adaptive steps, every window pays for those that any other in its batch needs.
        return 2**15 if self.is_adaptive else 2**19

    def continuous(self, method: str, steps_per_tau: int) -> "Solver":
        """Return fixed steps fine enough to stand for continuous time."""
        return Solver(self.dt, method, substeps=4, steps_per_tau=steps_per_tau)

    def steps_per_sample(self, cell: Cell, weights: Weights) -> int:
        """Return ``substeps``, raised until the steps are stable and as fine as was asked."""
        tau = cell.shortest_tau(weights)
        if math.isnan(tau):
            raise ValueError("Training diverged: tau is no longer a number. Lower lr.")
        if self.dt * cell.stiffness() > MAX_SUBSTEPS * tau:
            raise ValueError(
                f"The shortest time constant, {tau / cell.stiffness():.3g}, would take more than "
                f"{MAX_SUBSTEPS} solver steps per sample at dt={self.dt:g}. Raise tau and "
                "tau_bounds, or lower lr; tau and dt must be in the same unit."
            )
        needed = self.dt / tau * max(cell.stiffness(), self.steps_per_tau)
        # The margin absorbs rounding.
        return min(max(self.substeps, math.ceil(needed - 1e-4)), MAX_SUBSTEPS)
