"""Numbers and lists within a sentence."""

from collections.abc import Sequence


def number(value: float, digits: int = 4) -> str:
    return f"{value:,.0f}" if 10**digits <= abs(value) < 1e7 else f"{value:.{digits}g}"


def listed(names: Sequence[str], most: int = 8) -> str:
    """As words: `a, b and c`."""
    words = list(names) if len(names) <= most else [*names[: most - 1], f"{len(names) - most + 1} more"]
    return " and ".join(filter(None, [", ".join(words[:-1]), *words[-1:]]))
