"""The code in the README and the manual runs as it stands. `make docs` runs the examples."""

import re
from pathlib import Path

import matplotlib as mpl
import matplotlib.pyplot as plt
import pytest

from skdiffusion.app.cli import main
from skdiffusion.app.demo import demo_table

ROOT = Path(__file__).parents[1]
PAGES = [ROOT / "README.md", *sorted(ROOT.glob("docs/**/*.md"))]


@pytest.fixture(autouse=True)
def _in_an_empty_folder(tmp_path, monkeypatch):
    mpl.use("Agg")
    monkeypatch.chdir(tmp_path)
    plt.close("all")


@pytest.mark.filterwarnings("ignore::UserWarning")
@pytest.mark.parametrize("page", PAGES, ids=lambda path: path.name)
def test_code_runs_and_links_lead_somewhere(page):
    text, namespace = page.read_text(encoding="utf-8"), {}
    for code in re.findall(r"```python\n(.*?)```", text, re.DOTALL):
        if "spots.csv" in code:
            Path("spots.csv").write_text(demo_table(200), encoding="utf-8")
        exec(code, namespace)
    targets = re.findall(r"\]\(([^)#]+)", text)
    assert [target for target in targets if not (page.parent / target).exists()] == []
    assert not re.search(r"\\t?frac[^{]", text)  # the site reads \frac12 as 12 over what follows


@pytest.mark.parametrize("command", ["analyze", "compare", "info", "fret", "demo"])
def test_every_flag_is_in_the_manual(command, capsys):
    main([command, "--help"])
    flags = set(re.findall(r"--[a-z-]*[a-z]", capsys.readouterr().out)) - {"--help"}
    manual = (ROOT / "docs" / "command-line.md").read_text(encoding="utf-8")
    assert {flag for flag in flags if flag not in manual} == set()
