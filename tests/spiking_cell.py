"""A cell with a reset and an output of its own, for the tests of engines and exports."""

from dataclasses import dataclass

from sktime_ctrnn.dynamics.cells import Cell, Parameter


@dataclass(frozen=True)
class Counter(Cell):
    """Integrates its input, and gives two for each spike. A spike takes one off the charge."""

    states = ("charge", "spike")

    def parameters(self):
        return {"input": Parameter((self.units, self.inputs))}

    def starting_values(self, rng):
        return {"input": rng.uniform(2, 6, (self.units, self.inputs))}

    def slope(self, maths, c, state, x, noise=None):
        return {"charge": maths.mix(c["input"], x), "spike": 0.0 * state["spike"]}

    def reset(self, maths, c, state):
        spike = maths.keep(maths.clip(1e4 * (state["charge"] - 1.0), 0.0, 1.0))
        return {"charge": state["charge"] - spike, "spike": spike}

    def output(self, maths, c, state):
        return 2.0 * state["spike"]

    def shortest_tau(self, weights):
        return 1e3
