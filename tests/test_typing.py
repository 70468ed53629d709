"""What editors and type checkers see of the package."""

import ast
import subprocess
import sys
from pathlib import Path

import skdiffusion as sd

PROGRAM = """\
import skdiffusion as sd
reveal_type(sd.DiffusionHMM(n_components=2))
reveal_type(sd.metrics.step_accuracy([[0]], [[0]]))
sd.DiffusionHMM(n_compnents=2)
sd.Nope
"""


def test_checkers_see_the_names_that_load():
    tree = ast.parse(Path(sd.__file__).read_text(encoding="utf-8"))
    block = next(node for node in tree.body if isinstance(node, ast.If))
    # Only ``import name as name`` counts as exported.
    seen = {alias.asname: node.module for node in block.body for alias in node.names}
    homes = {name: f"skdiffusion.{home}" for name, home in sd._HOMES.items()}
    assert seen == homes | dict.fromkeys(sd._SUBMODULES, "skdiffusion")


def test_mypy_rejects_misspelt_names(tmp_path):
    # Without the installed libraries mypy takes seconds, and scikit-learn has no types anyway.
    options = ["--no-site-packages", "--ignore-missing-imports", "--follow-imports=silent"]
    command = [sys.executable, "-m", "mypy", "--config-file=", f"--cache-dir={tmp_path}", *options]
    result = subprocess.run(
        [*command, "-c", PROGRAM], cwd=Path(sd.__file__).parents[1], capture_output=True, text=True
    )
    for line, message in [
        (2, '.DiffusionHMM"'),
        (3, 'float"'),
        (4, 'Unexpected keyword argument "n_compnents"'),
        (5, 'has no attribute "Nope"'),
    ]:
        reports = [row for row in result.stdout.splitlines() if row.startswith(f"<string>:{line}:")]
        assert any(message in row for row in reports), result.stdout + result.stderr
    assert "Found 2 errors" in result.stdout
