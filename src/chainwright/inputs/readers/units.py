"""Units of time and of amounts, as headings write them. Every conversion of a unit starts here."""

import math
import re
import unicodedata

DAY = 86_400.0
TIME_UNITS = {
    "ns": (1e-9, "nsec nanosecond"),
    "us": (1e-6, "μs usec μsec microsecond"),
    "ms": (1e-3, "msec millisecond"),
    "s": (1.0, "sec second sek sekunde sekunden seconde segundo 秒"),
    "min": (60.0, "mn minute minuten minuto 分 分钟"),
    "h": (3_600.0, "hr hour hpi hpf hpt stunde stunden heure hora 小时 時間"),
    "d": (DAY, "day dpi dpf dpt tag tage jour dia día 天 日"),
    "wk": (7 * DAY, "week wpi woche wochen semaine semana 周"),
    "mo": (365.25 * DAY / 12, "mth month monat monate mois mes meses 月"),
    "yr": (365.25 * DAY, "y year jahr jahre année año 年"),
}
"""The seconds in each unit that `time_unit` takes, and its other spellings."""

_SECONDS = {
    word: seconds
    for name, (seconds, others) in TIME_UNITS.items()
    for word in (name, *others.split(), *(f"{other}s" for other in others.split() if len(other) > 1))
}
# What a heading may say of a time besides its unit.
_REMARKS = re.compile(
    r"\b(?:of day|actual|nominal|planned|scheduled|elapsed|relative|observed|real|clock|decimal|time|in"
    r"|hh?:mm(?::ss)?)\b|\b(?:post|after|since|from|pre)\b.*|\bp\.i\.?"
)
_PREFIXES = {"k": 1e3, "": 1.0, "d": 0.1, "m": 1e-3, "μ": 1e-6, "u": 1e-6, "mc": 1e-6, "n": 1e-9}
_PREFIXES |= {"p": 1e-12, "f": 1e-15}
_SYMBOLS = {"mole": "mol", "litre": "L", "gram": "g", "kilogram": "kg", "metre": "m"}
_AMOUNTS = {
    prefix + word: (kind, size)
    for kind, words in {"g": ["g"], "mol": ["mol", "mole"], "l": ["l"], "iu": ["iu", "u"]}.items()
    for word in words
    for prefix, size in _PREFIXES.items()
}


def _plain(text: str) -> str:
    return unicodedata.normalize("NFKC", text).casefold().replace("−", "-").replace("_", " ").strip()


def without_remarks(unit: str) -> str:
    """The `h` of `h post dose`, and nothing of `nominal`."""
    return " ".join(_REMARKS.sub(" ", _plain(unit)).replace(",", " ").split()).rstrip(".")


def seconds_in(unit: str) -> float | None:
    """The seconds in `h`, `hours after infection` or `10 min`; None for what is no unit of time."""
    found = re.fullmatch(r"(\d+(?:\.\d+)?(?:e[-+]?\d+)?)? ?(\D+)", without_remarks(unit))
    if found is None or found[2] not in _SECONDS:
        return None
    return float(found[1] or 1) * _SECONDS[found[2]] or None


def spelt_unit(parts: list[tuple[str, float, int]]) -> str:
    """Spell a unit such as `nmol/L/min` from SBML's kinds, each with its size and its exponent."""
    above: list[str] = []
    below: list[str] = []
    for kind, size, exponent in parts:
        prefix = next((p for p, value in _PREFIXES.items() if math.isclose(value, size)), f"{size:g} ")
        word = _time_unit_of(size) if kind == "second" else prefix + _SYMBOLS.get(kind, kind)
        if kind != "dimensionless":
            (above if exponent > 0 else below).append(word + f"^{abs(exponent)}" * (abs(exponent) != 1))
    return "/".join([" ".join(above) or "1" * bool(below), *below])


def _time_unit_of(seconds: float) -> str:
    named = (name for name, (size, _) in TIME_UNITS.items() if math.isclose(size, seconds, rel_tol=1e-3))
    return next(named, f"{seconds:.12g} s")


def words_of(name: str) -> list[str]:
    """Split a name such as `time_min`, `TimeMin` or `time.in.min` into its words."""
    return re.findall(r"[^\W\d_]+|\d+", _plain(re.sub(r"(?<=[a-z])(?=[A-Z][a-z]|H$)", " ", name)))


def unit_in_name(name: str) -> str:
    """The unit of time that a column's name holds, as `time_min` and `days after infection` do."""
    words = words_of(re.sub(r"(?i)of[ _.]?day", "", name))
    # A lone letter is a unit only at the end, and y is too often a coordinate.
    found = [w for w in words if w in _SECONDS and w != "y" and (len(w) > 1 or w == words[-1])]
    if words[:1] == ["time"] and words[1:] == ["m"]:  # minutes or months
        return "m"
    return found[0] if len(found) == 1 and found[0] != "時間" else ""


def unit_after(heading: str, name: str) -> str:
    """The unit that follows `name` in a heading such as `rate_mg_h` or `time in min`."""
    words, start = words_of(heading), words_of(name)
    rest = [word for word in words[len(start) :] if word not in ("in", "per")]
    is_known = is_unit("/".join(rest)) or (len(rest) == 1 and seconds_in(rest[0]))
    return "/".join(rest) if words[: len(start)] == start and is_known else ""


def split_rate(unit: str) -> tuple[str, str]:
    """What flows and in what time: `mg/kg/h`, `mg per kg per h` and `mg kg-1 h-1` give `mg/kg` and `h`."""
    parts = _parts(unit)
    times = [part for part in parts if seconds_in(part)]
    if len(times) != 1:
        return unit, ""
    return "/".join(part for part in parts if part not in (times[0], "1")), times[0]


def amount_ratio(unit: str, wanted: str) -> float | None:
    """How many of `wanted` make one `unit`, as 1000 for g/kg and mg/kg; None if they are of two kinds."""
    (first, *per), (other, *others) = _parts(unit) or [""], _parts(wanted) or [""]
    (kind, size), (other_kind, other_size) = (_AMOUNTS.get(one, (one, 1.0)) for one in (first, other))
    return float(f"{size / other_size:.12g}") if (kind, per) == (other_kind, others) else None


def is_unit(text: str) -> bool:
    """Whether it is made of amounts and times, as `mg`, `ng/mL` and `mg/kg/h` are, or is a molarity."""
    parts = _parts(text)
    known = bool(parts) and all(part in _AMOUNTS or part in _SECONDS or part == "m2" for part in parts)
    return (known and len(text) > 1) or text == "g" or bool(re.fullmatch(r"[mμµunp]M", text))


def _parts(unit: str) -> list[str]:
    text = re.sub(r"\^?-1\b|\bper\b|[/·*.]", " ", _plain(unit))
    return [part.removesuffix("s") if part[:-1] in _AMOUNTS else part for part in text.split()]
