"""The torchdiffeq engine, which defines the forward pass.

Time is counted in samples, so every sample starts on a whole number whatever its duration.
The slope is scaled by that duration instead. This keeps steps on the sample grid, lets each
window have its own timestamps, and keeps large timestamps out of float32.
"""

from typing import Any

import torch
from torch import Tensor
from torchdiffeq import odeint, odeint_adjoint

from ._equation import Equation, Solution, Weights
from ._grid import Grid

# Samples in one call of a fixed-step solver: few enough that float32 resolves the steps.
_SPAN = 256


class _Slope:
    """The derivative of (state, time average[, velocity]) over consecutive samples."""

    def __init__(
        self,
        equation: Equation,
        weights: Weights,
        x: Tensor,
        lengths: Tensor,
        shares: Tensor,
        noise: Tensor | None,
    ) -> None:
        self.equation, self.weights = equation, weights
        self.x, self.lengths, self.shares, self.noise = x, lengths, shares, noise

    def __call__(self, t: Tensor, joint: Tensor) -> Tensor:
        k = min(max(int(t), 0), self.x.shape[2] - 1)
        y = joint[0]
        drive = self.x[:, :, k] @ self.weights.input.T
        noise = None if self.noise is None else self.noise[:, :, k]
        pull = self.equation.target(self.weights, y, drive, noise) - y
        speed = self.lengths[:, k, None] * torch.exp(-self.weights.log_tau)
        averaging = self.shares[:, k, None] * y
        if self.equation.damping is None:
            return torch.stack([speed * pull, averaging])
        # With v = tau y', (tau / (2 zeta))^2 y'' + tau y' = pull is tau v' = 4 zeta^2 (pull - v).
        v = joint[2]
        return torch.stack(
            [speed * v, averaging, speed * (pull - v) * (4 * self.equation.damping**2)]
        )


def _worst_window(error: Tensor) -> Tensor:
    """Measure each window's error by itself: the batch shares its steps, and none may hide."""
    return error.square().mean((0, 2)).max().sqrt()


def _solver_arguments(method: str, substeps: int, dtype: torch.dtype) -> dict[str, Any]:
    if method == "dopri5":
        tolerance = 1e-5 if dtype == torch.float32 else 1e-9
        options = {"norm": _worst_window, "first_step": 0.5}
        return {"method": method, "rtol": tolerance, "atol": tolerance, "options": options}

    def steps(_slope: Any, _state: Any, t: Tensor) -> Tensor:
        count = round(abs(float(t[-1] - t[0]))) * substeps
        direction = torch.sign(t[-1] - t[0])
        return t[0] + direction * torch.arange(count + 1, dtype=t.dtype, device=t.device) / substeps

    # Without perturb, rk4's last stage would read the next sample.
    return {"method": method, "options": {"grid_constructor": steps, "perturb": True}}


def solve(
    equation: Equation,
    weights: Weights,
    x: Tensor,
    grid: Grid | None,
    *,
    dt: float,
    method: str,
    substeps: int,
    adjoint: bool,
    start: Tensor | None,
    noise: Tensor | None,
    keep_states: bool,
) -> Solution:
    """Solve the equation for a batch. See :func:`sktime_ctrnn.dynamics.solve`."""
    windows, _, length = x.shape
    lengths = x.new_full((1, length), dt) if grid is None else grid.lengths
    shares = x.new_full((1, length), 1 / length) if grid is None else grid.shares
    joint = x.new_zeros(2 if equation.damping is None else 3, windows, len(weights.bias))
    if start is not None:
        joint[::2] = start

    arguments = _solver_arguments(method, substeps, x.dtype)
    integrate = odeint
    adjoint = adjoint and torch.is_grad_enabled()
    if adjoint:
        integrate = odeint_adjoint
        arguments["adjoint_params"] = [w for w in weights if w.requires_grad]
        arguments["adjoint_options"] = {
            key: value for key, value in arguments["options"].items() if key != "norm"
        }
    # One solve a sample cannot step over a pulse, and gives the adjoint a checkpoint: run
    # backwards for longer, the decaying state would blow up.
    span = 1 if adjoint or keep_states or method == "dopri5" else _SPAN

    states = []
    for first in range(0, length, span):
        part = slice(first, min(first + span, length))
        slope = _Slope(
            equation,
            weights,
            x[:, :, part],
            lengths[:, part],
            shares[:, part],
            None if noise is None else noise[:, :, part],
        )
        times = x.new_tensor([0, part.stop - first])
        try:
            joint = integrate(slope, joint, times, **arguments)[-1]
        except AssertionError as error:  # how torchdiffeq reports a state that ran away
            raise ValueError(
                "The cells' state diverged under dopri5. Use activation='relu6' or a lower lr, "
                "and check that X is in the units that the model was trained on."
            ) from error
        if keep_states:
            states.append(joint[0])
    return Solution(
        joint[0], joint[1], torch.stack(states, dim=2) if keep_states else None, *joint[2:]
    )
