"""Numbers and lists, written as a reader wants them."""

import math
from collections.abc import Sequence
from typing import NamedTuple

_PLAIN = (1e-4, 1e6)  # sizes written without a power of ten
_SUPERSCRIPTS = str.maketrans("-0123456789", "⁻⁰¹²³⁴⁵⁶⁷⁸⁹")
_ALIKE = 10  # the ratio of its ends up to which an interval has one number of decimals
_EXACT_DIGITS, _MOST_DIGITS = 4, 10


def number(value: float, digits: int = 4) -> str:
    return f"{value:,.0f}" if 10**digits <= abs(value) < 1e7 else f"{value:.{digits}g}"


def listed(names: Sequence[str], most: int = 8) -> str:
    """The names as words: `a, b and c`."""
    words = list(names) if len(names) <= most else [*names[: most - 1], f"{len(names) - most + 1} more"]
    return " and ".join(filter(None, [", ".join(words[:-1]), *words[-1:]]))


class Rounded(NamedTuple):
    estimate: str
    interval: str


def rounded(median: float, lower: float, upper: float) -> Rounded:
    """Round to two digits of the interval's width, or more if an end would otherwise have fewer than two."""
    if not all(map(math.isfinite, (median, lower, upper))):
        return Rounded("undefined", "")
    width = upper - lower
    if width <= abs(median) * 10.0**-_MOST_DIGITS:
        return Rounded(plain(median), "")

    least = min(abs(lower), abs(upper)) if lower > 0 or upper < 0 else width

    def written(value: float) -> str:
        size = least if width < _ALIKE * least else max(abs(value), least)
        return _to_place(value, _magnitude(min(width, size)) - 1)

    return Rounded(written(median), f"{written(lower)} to {written(upper)}")


def plain(value: float) -> str:
    """A number with up to four digits, and no trailing zeros."""
    if not math.isfinite(value) or not value:
        return f"{value:g}".replace("inf", "∞").replace("-", "−")
    digits, _, power = _to_place(value, _magnitude(value) + 1 - _EXACT_DIGITS).partition("×")
    digits = digits.rstrip("0").rstrip(".") if "." in digits else digits
    return "×".join(filter(None, [digits, power])).removeprefix("1×")


def power_of_ten(exponent: int) -> str:
    return "10" + str(exponent).translate(_SUPERSCRIPTS)


def counted(count: int, noun: str) -> str:
    return f"{count:,} {noun}{'' if count == 1 else 's'}"


def _magnitude(value: float) -> int:
    return math.floor(math.log10(abs(value)))


def _to_place(value: float, place: int) -> str:
    """The last digit is that of 10 to the power `place`."""
    value = round(value, -place)
    if not value:
        return "0"
    if _PLAIN[0] <= abs(value) < _PLAIN[1]:
        return f"{value:,.{max(0, -place)}f}".replace("-", "−")
    digits, exponent = f"{value:.{max(0, _magnitude(value) - place)}e}".split("e")
    return f"{digits.replace('-', '−')}×{power_of_ten(int(exponent))}"
