"""Tables whose tracks stand side by side: in repeated columns, or in x0, y0, x1, y1 and so on."""

import re
from collections.abc import Mapping
from typing import Any

import numpy as np

from skdiffusion.io.units import split_unit

_NUMBERED = re.compile(r"(?:pos(?:ition)?)?([xyz])(\d+)|(?:track|particle)?(\d+)([xyz])")
_MARK = "#"


def with_blocks(header: list[str], positions: Mapping[str, int]) -> dict[str, int]:
    """Add a role like ``"x#2"`` for each column of a further block, if there are any."""
    names, found = [split_unit(cell)[0] for cell in header], dict(positions)
    if "x" in positions and "track" in positions:
        places = {
            role: [at for at, cell in enumerate(header) if cell.strip() == header[own].strip()]
            for role, own in positions.items()
        }
        count = len(places["x"])
        if count > 1 and len(places["track"]) == count:
            for role, columns in places.items():
                if len(columns) == count:
                    found |= {f"{role}{_MARK}{block}": at for block, at in enumerate(columns)}
    elif "x" not in positions and "track" not in positions:
        matches = {
            at: match for at, name in enumerate(names) if (match := _NUMBERED.fullmatch(name))
        }
        numbered = {f"{m[1] or m[4]}{_MARK}{m[2] or m[3]}": at for at, m in matches.items()}
        blocks = {role.partition(_MARK)[2] for role in numbered}
        axes = {role[0] for role in numbered}
        if len(blocks) > 1 and axes >= {"x", "y"} and len(numbered) == len(blocks) * len(axes):
            found |= numbered | {role[0]: at for role, at in numbered.items()}
    return found


def role_of(name: str) -> str:
    """Return a role without the number of its block."""
    return name.partition(_MARK)[0]


def has_blocks(roles: Mapping[str, Any]) -> bool:
    """Tell whether ``with_blocks`` found any."""
    return any(_MARK in role for role in roles)


def stacked(columns: dict[str, Any], lines: np.ndarray) -> tuple[dict[str, Any], np.ndarray]:
    """Put the blocks below each other, without the empty cells that pad the shorter ones."""
    blocks = list(dict.fromkeys(name.partition(_MARK)[2] for name in columns if _MARK in name))
    joined = {
        role: np.concatenate([columns.get(f"{role}{_MARK}{block}", shared) for block in blocks])
        for role, shared in columns.items()
        if _MARK not in role
    }
    joined.setdefault("track", np.repeat(np.array(blocks, dtype=object), len(lines)))
    filled = ~np.isnan(joined["x"].astype(float))
    return {role: x[filled] for role, x in joined.items()}, np.tile(lines, len(blocks))[filled]
