"""The command line rests on public names, and knows each model only through its adapter."""

import ast
from pathlib import Path

import pytest

import skdiffusion.app
from skdiffusion.app.adapters import MODELS, adapter_of

APP = Path(skdiffusion.app.__file__).parent
MODULES = {str(path.relative_to(APP)): path for path in sorted(APP.rglob("*.py"))}


def is_private(name):
    return name.startswith("_") and not name.endswith("__")


def private_uses(source):
    for node in ast.walk(ast.parse(source)):
        match node:
            case ast.Attribute(value=ast.Name(id="self" | "cls")):
                continue
            case ast.Attribute(attr=name):
                names = [name]
            case ast.Import(names=aliases):
                names = [alias.name for alias in aliases]
            case ast.ImportFrom(module=module, names=aliases):
                names = [f"{module}.{alias.name}" for alias in aliases]
            case ast.Call(
                func=ast.Name(id="getattr" | "hasattr" | "setattr"),
                args=[_, ast.Constant(value=name), *_],
            ):
                names = [name]
            case ast.Call(func=ast.Name(id="vars")):
                names = ["_vars"]
            case _:
                continue
        yield from (name for name in names if any(map(is_private, name.split("."))))


@pytest.mark.parametrize(
    "source",
    [
        "model._was_frozen",
        "from skdiffusion.plot._style import render",
        "from skdiffusion.estimators.mle import _scores",
        "import skdiffusion.plot._style",
        "getattr(model, '_scale', None)",
        "vars(model)",
    ],
)
def test_private_uses_are_found(source):
    assert list(private_uses(source))


@pytest.mark.parametrize("name", MODULES)
def test_nothing_private_is_used(name):
    assert list(private_uses(MODULES[name].read_text(encoding="utf-8"))) == []


@pytest.mark.parametrize("name", MODULES)
def test_no_code_asks_which_model_it_has(name):
    for node in ast.walk(ast.parse(MODULES[name].read_text(encoding="utf-8"))):
        match node:
            case ast.Compare():
                constants = [part for part in ast.walk(node) if isinstance(part, ast.Constant)]
                assert not any(part.value in MODELS for part in constants), ast.unparse(node)
            case ast.Call(func=ast.Name(id="hasattr"), args=[subject, _]):
                assert "model" not in ast.unparse(subject), ast.unparse(node)


@pytest.mark.parametrize("name", MODELS)
def test_the_manual_lists_the_keys_of_each_model(name):
    manual = (APP.parents[1] / "docs" / "command-line.md").read_text(encoding="utf-8")
    keys = {key.removesuffix("_stderr") for key in adapter_of(name).keys}
    assert f"| `{name}` |" in manual
    assert {key for key in keys if f"`{key}`" not in manual} == set()
