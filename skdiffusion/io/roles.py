"""Match the columns of a table to what they mean."""

import re
from collections.abc import Mapping, Sequence
from numbers import Integral

from skdiffusion.containers.tables import plain_name
from skdiffusion.io.units import split_unit

Columns = Mapping[str, str | int] | Sequence[str | None]
#: For each role, the plain names that it goes by, or patterns for them.
Spellings = Mapping[str, Sequence[str]]


def named_columns(columns: Columns, spellings: Spellings) -> dict[str, str | int]:
    """Return the caller's choice of columns by role, whether given as a mapping or in order."""
    roles = {name: role for role, names in spellings.items() for name in (plain_name(role), *names)}
    if isinstance(columns, Mapping):
        unknown = [key for key in columns if plain_name(key) not in roles]
        if unknown:
            raise ValueError(f"The keys of columns must be among {list(spellings)}, not {unknown}.")
        return {roles[plain_name(key)]: column for key, column in columns.items()}
    named: dict[str, str | int] = {
        roles[plain_name(name)]: at for at, name in enumerate(columns) if plain_name(name) in roles
    }
    if isinstance(columns, str) or (len(columns) and not named):
        raise ValueError(f"columns must be a mapping or a list with the words {list(spellings)}.")
    return named


def is_by_position(named: Mapping[str, str | int]) -> bool:
    """Tell whether columns were chosen without any need of a header."""
    return bool(named) and all(isinstance(at, Integral) and int(at) >= 0 for at in named.values())


def places(spelling: str, names: Sequence[str]) -> list[int]:
    """Return where a plain name, or a pattern for one, stands among plain names."""
    if spelling.isalnum():
        return [at for at, name in enumerate(names) if name == spelling]
    return [at for at, name in enumerate(names) if re.fullmatch(spelling, name[:200])]


def find_roles(
    header: list[str], spellings: Spellings, named: Mapping[str, str | int]
) -> dict[str, int] | None:
    """Return the position of each role in a header; None if a column in ``named`` is missing."""
    names = [split_unit(cell)[0] for cell in header]
    positions = {}
    for role, column in named.items():
        whole = [at for at, cell in enumerate(header) if cell.strip() == column or at == column]
        loose = [at for at, name in enumerate(names) if name == split_unit(str(column))[0]]
        if not whole + loose:
            return None
        positions[role] = (whole + loose)[0]
    for role, options in spellings.items():
        matches = (at for option in options for at in places(option, names))
        found = next((at for at in matches if at not in positions.values()), None)
        if role not in positions and found is not None:
            positions[role] = found
    return positions
