"""Tables whose tracks stand side by side: in repeated columns, or in x0, y0, x1, y1 and so on."""

import re
from collections import Counter
from collections.abc import Mapping
from typing import Any

import numpy as np

from skdiffusion.io.roles import Spellings
from skdiffusion.io.units import split_unit

_NUMBERED = re.compile(r"(\D+)(\d+)|(?:track|particle)?(\d+)(\D+)")
_MARK = "#"
#: The column that ``stacked`` adds, with each row's block.
BLOCK = "block"


def _blocks(
    header: list[str], positions: Mapping[str, int], spellings: Spellings
) -> dict[str, dict[str, int]]:
    """Group the columns that have a role by the number in their name, or by their repetition."""
    roles = {name: role for role, names in spellings.items() for name in names}
    roles |= {split_unit(header[at])[0]: role for role, at in positions.items()}
    blocks: dict[str, dict[str, int]] = {}
    seen: Counter[str] = Counter()
    for at, cell in enumerate(header):
        cell = re.sub(r"(?<=\D)\.\d+$", "", cell.strip())  # how pandas marks a repeated name
        name, key = split_unit(cell)[0], str(seen[cell])
        seen[cell] += 1
        if name not in roles and (match := _NUMBERED.fullmatch(name)):
            name, key = match[1] or match[4], (match[2] or match[3]) + " "
        if name in roles:
            blocks.setdefault(key, {}).setdefault(roles[name], at)
    return {key: block for key, block in blocks.items() if "x" in block}


def with_blocks(
    header: list[str], positions: Mapping[str, int], spellings: Spellings
) -> dict[str, int]:
    """Add a role like ``"x#2"`` for each column of each block, if there are several."""
    blocks = _blocks(header, positions, spellings)
    if len(blocks) < 2:
        return dict(positions)
    first = next(iter(blocks.values()))
    common = set(first).intersection(*blocks.values())
    units = {split_unit(re.sub(r"\.\d+$", "", header[x["x"]]))[1] for x in blocks.values()}
    are_tracks = "track" in common or ("track" not in positions and "y" in common)
    if not are_tracks or len(units) > 1 or set("xyz") & set(first) - common:
        return dict(positions)
    names = [key.strip() for key in blocks]
    names = names if len(set(names)) == len(names) else list(map(str, range(len(names))))
    pairs = zip(names, blocks.values(), strict=True)
    numbered = {f"{role}{_MARK}{name}": block[role] for name, block in pairs for role in common}
    return {**positions, **{role: first[role] for role in common}, **numbered}


def repeated_x(header: list[str], positions: Mapping[str, int]) -> list[int]:
    """Return the places of further columns that have the name of x, and are not read."""
    names = [re.sub(r"\.\d+$", "", cell.strip()) for cell in header]
    again = (at for at, name in enumerate(names) if name == names[positions["x"]])
    return [at for at in again if at not in positions.values()]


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
    joined[BLOCK if "track" in joined else "track"] = np.array(blocks, object).repeat(len(lines))
    own = (role for role in ("frame", "time", "x", "y") if f"{role}{_MARK}{blocks[0]}" in columns)
    filled = np.logical_or.reduce([~np.isnan(joined[role].astype(float)) for role in own])
    return {role: x[filled] for role, x in joined.items()}, np.tile(lines, len(blocks))[filled]
