"""The modules that released pickles name, and where their content is now."""

import sys
from collections.abc import Sequence
from importlib import import_module
from importlib.abc import Loader, MetaPathFinder
from importlib.machinery import ModuleSpec
from types import ModuleType

_PACKAGE = "sktime_ctrnn."
MOVED_MODULES = {
    "_panel._clock": "_panel._panel",
    "_panel._ragged": "_panel._panel",
    "dynamics._grid": "dynamics._methods",
    "dynamics.cells._envelopes": "dynamics.cells._filter_bank",
    "dynamics.cells._magnitudes": "dynamics.cells._functions",
    "dynamics.cells._pools": "dynamics.cells._functions",
    "dynamics.cells._resonator": "dynamics.cells._first_order",
    "dynamics.cells._tau": "dynamics.cells._first_order",
    "dynamics.fused._slope_kernels": "dynamics.fused._general_kernels",
    "dynamics.fused._tableau_kernels": "dynamics.fused._general_kernels",
    "dynamics.fused._tiles": "dynamics.fused._running",
    "dynamics.fused._transitions": "dynamics.fused._bank",
    "estimators._base._validation": "estimators._base._splits",
    "estimators._leaky": "estimators._continuous",
    "evaluation._days": "evaluation._timeline",
    "evaluation._importance": "evaluation._inspection",
    "evaluation._reservoir": "evaluation._baselines",
    "evaluation._store": "evaluation._jobs",
    "evaluation._trial": "evaluation._results",
    "hardware._analog._cells": "hardware._analog._chip_wiring",
    "hardware._analog._parts_list": "hardware._analog._documents",
    "hardware._analog._scaling": "hardware._analog._wiring",
    "hardware._analog._signal_flow": "hardware._analog._rows",
    "hardware._analog._simulated": "hardware._analog._ngspice",
    "hardware._analog._spice_printer": "hardware._analog._spice",
    "hardware._arguments": "hardware._checks",
    "hardware._formulas": "hardware._printing",
    "hardware._graph._kinds": "hardware._graph._blocks",
    "monitoring._runs": "monitoring._fitted",
    "networks._cnn": "networks._feedforward",
    "networks._mems": "networks._ctrnn",
    "networks._mlp": "networks._feedforward",
    "networks._pruning": "networks._head",
    "training._callbacks": "training._net",
    "training._loss": "training._stepper",
}


class _OldModules(MetaPathFinder, Loader):
    """Makes a module that has moved importable, when a pickle asks for it."""

    def find_spec(
        self, name: str, path: Sequence[str] | None, target: ModuleType | None = None
    ) -> ModuleSpec | None:
        is_moved = name.startswith(_PACKAGE) and name.removeprefix(_PACKAGE) in MOVED_MODULES
        return ModuleSpec(name, self) if is_moved else None

    def exec_module(self, module: ModuleType) -> None:
        home = import_module(_PACKAGE + MOVED_MODULES[module.__name__.removeprefix(_PACKAGE)])
        vars(module).update({k: v for k, v in vars(home).items() if not k.startswith("__")})


def serve_old_paths() -> None:
    """Let ``pickle`` find the modules that have moved."""
    sys.meta_path.append(_OldModules())
