"""Imports point one way, and the public names stay as they were released."""

import ast
import importlib
import inspect
import json
from collections import defaultdict
from graphlib import TopologicalSorter
from importlib.util import resolve_name

import pytest
from helpers import ROOT, run_python

PACKAGE = ROOT / "sktime_ctrnn"
LAYERS = [
    "__main__",
    "cli",
    "_commands",
    "evaluation",
    "hardware",
    "monitoring",
    "estimators",
    "_model",
    "training",
    "_tasks",
    "nn",
    "networks",
    "dynamics",
    "_plotting",
    "data",
    "_panel",
    "_compat",
    "_csv",
    "_layout",
    "_units",
    "_files",
    "_stored",
    "_checks",
]
BARRED = {
    "nn": {"sktime", "skorch"},
    "networks": {"sktime", "skorch"},
    "dynamics": {"sktime", "skorch"},
    "data": {"torch"},
    "_panel": {"torch"},
}
# Released arguments that are gone. CHANGELOG.md must give the upgrade step for each.
DROPPED = {
    "sktime_ctrnn.hardware.PowerAssumptions": (
        "instructions_per_multiply_add",
        "instructions_per_unit",
    )
}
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


def test_no_two_classes_have_one_name():
    homes = defaultdict(list)
    for file in PACKAGE.rglob("*.py"):
        for node in ast.parse(file.read_text()).body:
            if isinstance(node, ast.ClassDef):
                homes[node.name.lstrip("_")].append(file.name)
    assert {name: files for name, files in homes.items() if len(files) > 1} == {}


def is_private(name):
    return name.startswith("_") and not name.endswith("__")


def test_no_package_imports_anothers_private_modules():
    """A private name is for the package that holds it, and for that package's subpackages."""
    for file in PACKAGE.rglob("*.py"):
        home = file.relative_to(ROOT).parts[:-1]
        for name in imports(file):
            parts = tuple(name.split("."))
            owners = [parts[:k] for k, part in enumerate(parts) if is_private(part)]
            if parts[0] == "sktime_ctrnn":
                # A module's own private names, such as a class, are its package's too.
                assert all(owner == home[: len(owner)] or owner[:-1] == home for owner in owners), (
                    f"{file} imports {name}"
                )


def test_no_package_reads_anothers_private_members():
    """ruff's SLF001 bars them all. This holds its few exemptions to their own package."""
    for package in {file.parent for file in PACKAGE.rglob("*.py")}:
        nodes = [n for file in package.glob("*.py") for n in ast.walk(ast.parse(file.read_text()))]
        defined = {node.name for node in nodes if isinstance(node, ast.FunctionDef)}
        for node in nodes:
            if isinstance(node, ast.Attribute) and is_private(node.attr):
                is_own = ast.unparse(node.value) in ("self", "cls", "super()")
                is_named_tuples = node.attr in ("_replace", "_asdict", "_make", "_fields")
                assert is_own or is_named_tuples or node.attr in defined, (
                    f"{package}: {ast.unparse(node)}"
                )


def test_public_names_show_their_source():
    for module in ("", ".data", ".evaluation", ".hardware", ".monitoring", ".nn"):
        package = importlib.import_module(f"sktime_ctrnn{module}")
        for name in package.__all__:
            assert name in inspect.getsource(getattr(package, name))


def test_no_modules_import_each_other_in_a_circle():
    """Imports inside functions and for type checkers count too."""
    files = {
        ".".join(file.relative_to(ROOT).with_suffix("").parts).removesuffix(".__init__"): file
        for file in PACKAGE.rglob("*.py")
    }
    graph = {}
    for module, file in files.items():
        sources = {name if name in files else name.rpartition(".")[0] for name in imports(file)}
        graph[module] = sources & files.keys()
    TopologicalSorter(graph).prepare()  # which raises a CycleError that names the circle


def test_only_one_package_knows_how_objects_are_unpickled():
    hooks = {"__setstate__", "__getstate__", "__new__", "__getnewargs__"}
    # The layers are parts of users' modules, so torch pickles them in its own way.
    exempt = {PACKAGE / "nn.py", *(PACKAGE / "_stored").glob("*.py")}
    for file in set(PACKAGE.rglob("*.py")) - exempt:
        nodes = ast.walk(ast.parse(file.read_text()))
        assert not hooks & {node.name for node in nodes if isinstance(node, ast.FunctionDef)}, file


@pytest.mark.slow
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
    for module in ("", ".data", ".evaluation", ".hardware", ".monitoring", ".nn"):
        package = importlib.import_module(f"sktime_ctrnn{module}")
        for name in package.__all__:
            item, path = getattr(package, name), f"{package.__name__}.{name}"
            is_made_by_users = not name.endswith(("Stream", "Warning", "Board", "Chip"))
            api[path] = signature(item) if is_made_by_users else []
            for base in getattr(item, "__mro__", ()):
                for member in vars(base) if base.__module__.startswith("sktime_ctrnn") else ():
                    value = getattr(item, member, None)
                    if not member.startswith(("_", "set_")) and (
                        inspect.isroutine(value) or isinstance(value, property)
                    ):
                        api[f"{path}.{member}"] = signature(value) if callable(value) else []
    from sktime_ctrnn._commands._arguments import parsers

    for command, parser in parsers()[1].items():
        api[f"sktime-ctrnn {command}"] = [
            f"*{action.option_strings[-1]}{'=' * (not action.required)}"
            if action.option_strings
            else action.dest
            for action in parser._actions
        ]
    return api


@pytest.mark.parametrize("release", ["4f296fd", "bbb3355", "53cff56", "."])
def test_released_calls_keep_working(release):
    pinned, now = json.loads((PINNED.parent / release / PINNED.name).read_text()), public_api()
    for name, old in pinned.items():
        assert name in now, f"{name} is gone"
        old = [p for p in old if p.strip("*=") not in DROPPED.get(name, ())]
        # An argument may gain a default, but not lose one.
        new = [p.rstrip("=") if p.rstrip("=") in old else p for p in now[name]]
        positional = [p for p in old if not p.startswith("*")]
        assert [p for p in new if p[0] != "*"][: len(positional)] == positional, name
        assert set(old) <= set(new), name
        assert all(p.endswith("=") for p in set(new) - set(old)), f"{name} needs a new argument"
    assert now == json.loads(PINNED.read_text()), (
        "Pin the additions with: python tests/test_architecture.py"
    )


def test_the_changelog_names_each_dropped_argument():
    changelog = (ROOT / "CHANGELOG.md").read_text()
    assert all(f"`{name}`" in changelog for names in DROPPED.values() for name in names)


if __name__ == "__main__":
    lines = [
        f"{json.dumps(name)}: {json.dumps(value)}" for name, value in sorted(public_api().items())
    ]
    PINNED.write_text("{\n" + ",\n".join(lines) + "\n}\n")
