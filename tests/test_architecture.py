"""Imports point one way, and the public names stay as they were released."""

import ast
import importlib
import inspect
import json
from importlib.util import resolve_name

from helpers import ROOT, run_python

PACKAGE = ROOT / "sktime_ctrnn"
LAYERS = [
    "__main__",
    "cli",
    "_commands",
    "evaluation",
    "hardware",
    "estimators",
    "training",
    "networks",
    "dynamics",
    "data",
    "_files",
    "_checks",
]
BARRED = {"networks": {"sktime", "skorch"}, "dynamics": {"sktime", "skorch"}, "data": {"torch"}}
PINNED = ROOT / "tests" / "stored" / "public_api.json"


def imports(file):
    package = ".".join(file.relative_to(ROOT).parts[:-1])
    for node in ast.walk(ast.parse(file.read_text())):
        if isinstance(node, ast.Import):
            yield from (alias.name for alias in node.names)
        elif isinstance(node, ast.ImportFrom):
            module = resolve_name("." * node.level + (node.module or ""), package)
            yield from (f"{module}.{alias.name}" for alias in node.names)


def test_imports_point_down():
    for file in set(PACKAGE.rglob("*.py")) - {PACKAGE / "__init__.py"}:
        layer = file.relative_to(PACKAGE).parts[0].removesuffix(".py")
        above = {f"sktime_ctrnn.{name}" for name in LAYERS[: LAYERS.index(layer)]}
        for name in imports(file):
            parts = name.split(".")
            assert ".".join(parts[:2]) not in above, f"{file} imports {name}"
            assert parts[0] not in BARRED.get(layer, ()), f"{file} imports {name}"


def test_data_loads_without_torch():
    assert run_python("import sys, sktime_ctrnn.data; print('torch' in sys.modules)") == "False\n"


def signature(function):
    """List the parameters. "*" marks keyword-only ones, and "=" those with a default."""
    return [
        "*" * (p.kind == p.KEYWORD_ONLY)
        + p.name
        + "=" * (p.default is not p.empty or p.kind == p.VAR_KEYWORD)
        for p in inspect.signature(function).parameters.values()
    ]


def public_api():
    api = {}
    for module in ("", ".data", ".evaluation", ".hardware"):
        package = importlib.import_module(f"sktime_ctrnn{module}")
        for name in package.__all__:
            item, path = getattr(package, name), f"{package.__name__}.{name}"
            is_made_by_users = name != "Stream" and not name.endswith("Warning")
            api[path] = signature(item) if is_made_by_users else []
            for base in getattr(item, "__mro__", ()):
                for member in vars(base) if base.__module__.startswith("sktime_ctrnn") else ():
                    value = getattr(item, member, None)
                    if not member.startswith(("_", "set_")) and (
                        inspect.isroutine(value) or isinstance(value, property)
                    ):
                        api[f"{path}.{member}"] = signature(value) if callable(value) else []
    from sktime_ctrnn.cli import _parser

    for command, parser in _parser()[1].items():
        api[f"sktime-ctrnn {command}"] = [
            f"*{action.option_strings[-1]}{'=' * (not action.required)}"
            if action.option_strings
            else action.dest
            for action in parser._actions
        ]
    return api


def test_released_calls_keep_working():
    pinned, now = json.loads(PINNED.read_text()), public_api()
    for name, old in pinned.items():
        assert name in now, f"{name} is gone"
        positional = [p for p in old if not p.startswith("*")]
        assert [p for p in now[name] if p[0] != "*"][: len(positional)] == positional, name
        assert set(old) <= set(now[name]), name
        assert all(p.endswith("=") for p in set(now[name]) - set(old)), (
            f"{name} needs a new argument"
        )
    assert now == pinned, "Pin the additions with: python tests/test_architecture.py"


if __name__ == "__main__":
    lines = [
        f"{json.dumps(name)}: {json.dumps(value)}" for name, value in sorted(public_api().items())
    ]
    PINNED.write_text("{\n" + ",\n".join(lines) + "\n}\n")
