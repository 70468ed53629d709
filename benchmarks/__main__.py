"""Run the named benchmarks, or all, and rewrite their sections of docs/benchmarks.md."""

import importlib
import os
import platform
import re
import sys
import warnings
from pathlib import Path

from threadpoolctl import threadpool_limits

NAMES = [
    "populations",
    "switching",
    "switching_speed",
    "cells",
    "slabs",
    "uneven",
    "conditions",
    "experiments",
    "modes",
    "pem",
    "anomalous",
    "landscapes",
    "fret_states",
    "diagnostics",
    "analysis",
    "reading",
    "scaling",
    "growth",
]
PAGE = Path(__file__).parents[1] / "docs" / "benchmarks.md"


def machine():
    cpus = Path("/proc/cpuinfo")
    model = cpus.exists() and re.search(r"model name\s*: (.*)", cpus.read_text())
    processor = model[1] if model else platform.processor()
    return f"{os.cpu_count()} cores ({processor}), Python {platform.python_version()}"


def section(name):
    module = importlib.import_module(f"benchmarks.{name}")
    title, _, method = module.__doc__.partition("\n\n")
    lines = [f"## {title.rstrip('.')}", "", method.strip(), ""]
    lines += [f"`make bench ONLY={name}`, on {machine()}.", ""]
    lines += ["| quantity | measured | target | met |", "|---|---|---|---|"]
    with threadpool_limits(1), warnings.catch_warnings():
        warnings.simplefilter("ignore")
        for row in module.run():
            met = "" if row.met is None else "yes" if row.met else "**no**"
            lines.append(f"| {row.quantity} | {row.measured} | {row.target} | {met} |")
            print(lines[-1], flush=True)
    return "\n".join(lines) + "\n"


def main():
    for name in sys.argv[1:] or NAMES:
        if name not in NAMES:
            sys.exit(f"Choose among: {' '.join(NAMES)}")
        new = section(name)
        introduction, *old = re.split(r"\n(?=## )", PAGE.read_text(encoding="utf-8"))
        sections = {re.search(r"ONLY=(\w+)`", text)[1]: text for text in [*old, new]}
        kept = [sections[key] for key in NAMES if key in sections]
        PAGE.write_text("\n".join([introduction, *kept]), encoding="utf-8")


if __name__ == "__main__":
    main()
