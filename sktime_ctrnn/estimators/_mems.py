"""The network of electrostatic MEMS neurons."""

import math
from dataclasses import KW_ONLY, dataclass, fields, replace
from typing import ClassVar

import numpy as np
from sklearn.utils import Tags

from .._checks import check_choice, check_flag, check_int, check_positive
from .._model import Schema
from ..dynamics import Equation, HardwareProfile, Solver
from ..dynamics.cells import GRAVITY, Mechanics, PullIn
from ..networks import ContinuousNetwork, MEMSNetwork
from ..training import Augmentation
from ._base import model
from ._base._parameters import MAX_UNITS
from ._continuous import ContinuousTimeClassifier, ContinuousTimeEstimator

_USUAL_PERIOD = 0.02
_STEPS_PER_TAU = 4
# Gravity gives a 3-axis sensor a size of about 1 in g, and about 10 in m/s^2.
_LARGEST_IN_G = 3.5


@dataclass(eq=False, repr=False)
class BaseMEMS(ContinuousTimeEstimator):
    """The parameters and the network, for any task.

    Parameters
    ----------
    cells : int, default=16
        Neurons.
    tau : float, default=0.00165
        The damping over the stiffness, in seconds.
    gap : float, default=4.2e-05
        ``d``: from the mass at rest to the electrode, in metres.
    stopper : float, default=3.8e-05
        From the mass at rest to the stopper, in metres.
    frequency : float, default=192.5
        The undamped resonance, in hertz.
    force_constant : float, default=8.1539e-19
        ``B``: permittivity times area over twice the stiffness, in m^3/V^2.
    max_voltage : float, default=140.0
        The supply, which limits each neuron's voltage.
    train_geometry : bool, default=False
        Whether training also moves each neuron's gap, from 0.5 to 1.5 times the given one, and
        its spring, from 0.25 to 1.5 times. The stopper moves with the gap.
    unit : {"auto", "g", "m/s^2"}, default="auto"
        That of ``X``. "auto" takes m/s^2 if the samples' root mean square length is over 3.5.
    dt : float or None, default=None
        The sample period in seconds. None takes that of ``Windows`` or of timestamps. Without
        either, a sample is taken to last 20 ms.
    readout : {"mean", "last"}, default="mean"
        What the head reads: the positions' time average, or the last ones.
    head_units : int, default=16
        ReLU units between the read-out and the output layer. 0 leaves them out.
    solver : {"euler", "midpoint", "rk4", "dopri5"}, default="midpoint"
        The method of prediction, with at least four steps per tau. Training takes Euler steps.
    substeps : int, default=1
        The fewest fixed steps per sample.
    backend : {"auto", "fused", "torchdiffeq"}, default="auto"
        The engine. "auto" takes the fused one on a CPU.
    hardware : HardwareProfile or None, default=None
        A device to train for. Mismatch reaches the voltages, gaps, springs and tau. It cannot
        have ``saturation`` or ``damping``.
    train_mismatch : float, default=0.0
        Without ``hardware``, each batch trains on a chip with this much mismatch.
    """

    cells: int = 16
    _: KW_ONLY
    tau: float = 1.65e-3
    gap: float = 42e-6
    stopper: float = 38e-6
    frequency: float = 192.5
    force_constant: float = 8.1539e-19
    max_voltage: float = 140.0
    train_geometry: bool = False
    unit: str = "auto"
    dt: float | None = None
    readout: str = "mean"
    head_units: int = 16
    solver: str = "midpoint"
    substeps: int = 1
    backend: str = "auto"
    hardware: HardwareProfile | None = None
    train_mismatch: float = 0.0
    augment: Augmentation | str | None = "auto"
    lr: float = 0.03
    optimizer: str = "muon"
    weight_decay: float = 0.0
    # The gradient of a neuron that is about to snap would drown the head's.
    max_grad_norm: float | None = None

    _network_class: ClassVar[type[ContinuousNetwork]] = MEMSNetwork

    def _build_network(self, schema: Schema) -> ContinuousNetwork:
        check_int("cells", self.cells, 1, MAX_UNITS)
        check_flag("train_geometry", self.train_geometry)
        for field in fields(Mechanics):
            check_positive(field.name, getattr(self, field.name))
        if not self.gap / 3 < self.stopper < self.gap:
            raise ValueError(
                f"stopper must lie between a third of the gap and the gap, {self.gap:g} m, "
                f"got {self.stopper!r}."
            )
        one_g, clock = 1.0 if self._unit(schema) == "g" else GRAVITY, schema.clock
        cell = PullIn(
            schema.channels,
            int(self.cells),
            Mechanics(*(float(getattr(self, field.name)) for field in fields(Mechanics))),
            level=tuple(schema.inputs.mean / one_g),
            spread=tuple(schema.inputs.scale / one_g),
            dt=clock.period,
            seconds=1.0 if clock.in_seconds else _USUAL_PERIOD,
            train_geometry=bool(self.train_geometry),
        )
        return self._network_for(Equation((cell,)), schema)

    def _solver(self, schema: Schema) -> Solver:
        solver = Solver(schema.clock.period, self.solver, self.substeps, backend=self.backend)
        return replace(solver, steps_per_tau=_STEPS_PER_TAU)

    def _unit(self, schema: Schema) -> str:
        check_choice("unit", self.unit, ("auto", "g", "m/s^2"))
        size = math.hypot(*np.hypot(schema.inputs.mean, schema.inputs.scale))
        return self.unit if self.unit != "auto" else "g" if size <= _LARGEST_IN_G else "m/s^2"

    @property
    def unit_(self) -> str:
        """The unit that the samples are taken to be in."""
        return self._unit(self._fitted_model())

    def _default_updates(self, windows: int) -> float:
        return 40 * math.sqrt(windows)

    def _default_batch_size(self, windows: int) -> int:
        return 32

    @classmethod
    def get_test_params(cls, parameter_set: str = "default") -> list[dict[str, object]]:
        """Return small settings for sktime's checks."""
        return [
            {"cells": 6, "tau": 0.02, "dt": 0.02, "num_epochs": 2, "batch_size": 16},
            {"cells": 3, "tau": 0.01, "dt": 0.02, "num_epochs": 1, "train_geometry": True},
        ]


@model("mems")
class MEMSClassifier(BaseMEMS, ContinuousTimeClassifier):
    """Electrostatic MEMS neurons, moved by acceleration itself, and a dense head. A simulation.

    Each neuron is a mass on a spring, ``tau z' = -z + B V^2 / (d - z)^2 - a / omega^2``. Past a
    third of its gap it snaps to a stopper, and stays until its voltage falls far. There it closes
    a switch, which adds a coupling voltage to the others. The head reads the masses' positions.
    The neurons take the channels in turn as their axes, so every channel must be an acceleration.
    The defaults are the device of Emad-Ud-Din et al. [1]_.

    Training moves the bias and coupling voltages and the head, with a smooth switch. Prediction
    has the hard one.

    Parameters
    ----------
    %(parameters)s

    Attributes
    ----------
    %(attributes)s

    References
    ----------
    .. [1] M. Emad-Ud-Din et al., Frontiers in Digital Health 3:731076, 2021,
       doi:10.3389/fdgth.2021.731076.

    Examples
    --------
    >>> from sktime.datasets import load_basic_motions
    >>> from sktime_ctrnn import MEMSClassifier
    >>> X, y = load_basic_motions(split="train", return_type="numpy3D")
    >>> clf = MEMSClassifier(cells=6, dt=0.1, num_epochs=10, random_state=0).fit(X[:, :3], y)
    >>> clf.unit_
    'm/s^2'
    """

    _: KW_ONLY
    label_smoothing: float = 0.02

    def __sklearn_tags__(self) -> Tags:
        tags = super().__sklearn_tags__()
        tags.classifier_tags.poor_score = True  # on tables, which are no accelerations
        return tags
