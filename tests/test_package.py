"""The shape of the package: its layers, its public names, and what importing it costs."""

import ast
import inspect
import re
import subprocess
import sys
from graphlib import TopologicalSorter
from importlib import import_module
from pathlib import Path

import pytest

import skdiffusion as sd

ROOT = Path(sd.__file__).parent
LAYERS = [
    {"kernels"},
    {"containers", "physics"},
    {"runtime"},
    {"inference"},
    {"models", "simulate"},
    {"estimators", "old_pickles"},
    {"preprocessing", "diagnostics", "metrics", "io"},
    {"study"},
    {"plot"},
    {"app"},
]
MODULES = [sd, sd.simulate, sd.diagnostics, sd.metrics, sd.plot]
PUBLIC = {f"{m.__name__}.{name}": getattr(m, name) for m in MODULES for name in m.__all__}


def imports_of(folder):
    for path in [*(ROOT / folder).rglob("*.py"), *ROOT.glob(f"{folder}.py")]:
        for node in ast.walk(ast.parse(path.read_text(encoding="utf-8"))):
            if isinstance(node, ast.Import):
                yield from (alias.name for alias in node.names)
            elif isinstance(node, ast.ImportFrom):
                yield from (f"{node.module}.{alias.name}" for alias in node.names)


def test_imports_run_one_way():
    level = {folder: number for number, layer in enumerate(LAYERS) for folder in layer}
    assert {path.stem for path in ROOT.glob("[a-z]*")} - {"py"} == level.keys()
    graph = {}
    for folder in level:
        names = [[*name.split("."), ""] for name in imports_of(folder)]
        graph[folder] = {name[1] for name in names if name[0] == "skdiffusion"} & set(level) - {
            folder
        }
        assert all(level[other] <= level[folder] for other in graph[folder])
        libraries = {name[0] for name in names}
        assert ("matplotlib" in libraries) == (folder == "plot")
        assert folder != "kernels" or not libraries & {"sklearn", "pandas"}
        assert not any(
            part.startswith("_") for name in names if name[0] == "sklearn" for part in name
        )
    assert len(list(TopologicalSorter(graph).static_order())) == len(level)


def test_inference_knows_nothing_of_tracks():
    assert not [
        name for name in imports_of("inference") if "trajectories" in name or "steps" in name
    ]


def test_estimators_holds_only_public_classes_and_their_bases():
    public = [item for item in PUBLIC.values() if inspect.isclass(item)]
    allowed = {base for cls in public for base in cls.__mro__}
    for path in (ROOT / "estimators").glob("[a-z]*.py"):
        module = import_module(f"skdiffusion.estimators.{path.stem}")
        members = inspect.getmembers(module, inspect.isclass)
        own = {cls for _, cls in members if cls.__module__ == module.__name__}
        assert own
        assert own <= allowed


@pytest.mark.parametrize(
    ("code", "absent"),
    [
        ("from skdiffusion.app.cli import main; main(['analyze', '--help'])", "numpy"),
        ("import skdiffusion as sd; sd.DiffusionHMM, sd.read_tracks, sd.diagnostics", "matplotlib"),
    ],
)
def test_nothing_heavy_loads_before_it_is_needed(code, absent):
    script = f"{code}; import sys; sys.exit({absent!r} in sys.modules)"
    assert subprocess.run([sys.executable, "-c", script], capture_output=True).returncode == 0


@pytest.mark.parametrize("name", [name for name in PUBLIC if not inspect.ismodule(PUBLIC[name])])
def test_public_objects_have_an_example_and_are_in_the_manual(name):
    assert ">>>" in PUBLIC[name].__doc__
    manual = (Path(__file__).parents[1] / "docs" / "api.md").read_text(encoding="utf-8")
    assert f"`{name.rpartition('.')[2]}" in manual


@pytest.mark.parametrize("name", [name for name in PUBLIC if not inspect.ismodule(PUBLIC[name])])
def test_every_documented_parameter_has_a_description(name):
    item = PUBLIC[name]
    methods = inspect.getmembers(item, inspect.isroutine) if inspect.isclass(item) else []
    own = [x for _, x in methods if (getattr(x, "__module__", "") or "").startswith("skdiffusion")]
    for text in filter(None, map(inspect.getdoc, [item, *own])):
        arguments = text.partition("\nReturns\n")[0]
        assert not re.findall(r"^\w[\w, ]* : .*$(?!\n    \S)", arguments, re.MULTILINE)
