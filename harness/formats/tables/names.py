"""What the name of a column says: that it holds times or counts rows, and in which unit."""

import re
import unicodedata
from collections.abc import Sequence
from fractions import Fraction

from plantloop.harness.formats.spec import SECONDS
from plantloop.harness.formats.time_unit import is_cyclic

UNITS = {"ns": Fraction(1, 10**9), "us": Fraction(1, 10**6), **SECONDS}
DATE_NAMES = ("timestamp", "datetime", "date time", "date", "time stamp", "date/time", "datum", "zeitstempel")
_ONLY_A_UNIT = "(time)"  # as the column "seconds" is named
# The earlier a name, the surer it is.
_TIME_NAMES = (
    *("time", "t", *DATE_NAMES[:3], "zeit", "uhrzeit", "tiempo", "tijd", "czas", "время", "时间", "時間"),
    *("時刻", "시간", _ONLY_A_UNIT, "T", *DATE_NAMES[3:], "elapsed time", "elapsed"),
)
# These may also name a measurement, so they count only in front of the measurements.
_LEADING_TIME_NAMES = re.compile(
    r"(rel|relative|abs|absolute|sim|simulation|run|test|log|unix|epoch|posix|utc|local|system)"
    r"\.? ?time(stamp)?|time (elapsed|since .*|utc)|elapsedtime|epoch|unix|uptime|x-axis|tempo|temps|tid|tout"
)
_COUNTER_NAMES = re.compile(
    r"((sample|row|record|scan|line|point|frame)s?\.? ?)?(#|nr\.?|no\.?|number|index|id)?|n|unnamed: 0|idx"
)
_LIKELY_COUNTER_NAMES = re.compile(
    r"[ik]|count(er)?|cnt|seq(uence)?|step|tick|iter(ation)?|num|item|reading|entry|sweep"
)
_UNIT_WORDS = {
    word: unit
    for unit, words in {
        "ns": "ns nsec nano nanosec nanosecond",
        "us": "us μs usec μsec micro microsec microsecond",
        "ms": "ms msec milli millisec millisecond",
        "s": "s sec second sek sekunde sekunden seconde segundo",
        "min": "min minute minuten minuto",
        "h": "h hr hour stunde stunden",
        "d": "d day",
        "weeks": "week",
    }.items()
    for word in words.split()
}
_IN_BRACKETS = re.compile(r"(.+?)\s*[\[(]\s*(.*?)\s*[\])]")
_AS_LAST_WORD = re.compile(r"(?:(.+?)(?: in |[_ /]+))?([^\W\d_]+)")
_GLUED = re.compile(
    r"((?:[Ee]lapsed)?[Tt]ime(?:[Ss]tamp)?|TIME|[Ee]lapsed|[Ee]poch|[Uu]ptime|t)"
    r"(?: ?[-.:{<] ?|(?=[A-Z][a-z]|(?i:[mun]s|sec)))(\w+)[}>]?"
)


def plain(name: str) -> str:
    return " ".join(unicodedata.normalize("NFKC", name).casefold().replace("_", " ").split())


def unit_of(text: str) -> str:
    unit = plain(text.strip("[]() ")).removeprefix("in ")
    return _UNIT_WORDS.get(unit) or _UNIT_WORDS.get(unit.removesuffix("s"), unit)


def with_unit(name: str) -> tuple[str, str]:
    """A column's name apart from its unit, as in "level [m]", "time_ms", "timeMs" and "Time in hours"."""
    name = name.removesuffix("()")  # Arduino's millis()
    if parts := _IN_BRACKETS.fullmatch(name):
        return parts[1], unit_of(parts[2])
    for pattern in (_AS_LAST_WORD, _GLUED):
        parts = pattern.fullmatch(name)
        if parts and unit_of(parts[2]) in _UNIT_WORDS.values() and (parts[1] or len(parts[2]) > 2):
            return parts[1] or _ONLY_A_UNIT, unit_of(parts[2])
    return name, unit_of(name) if name in ("ms", "us", "µs", "μs", "ns") else ""


def bare(name: str) -> str:
    return plain(with_unit(name)[0].replace(_ONLY_A_UNIT, "time"))


def time_column(names: Sequence[str]) -> int | None:
    """A capital T is a temperature, unless it comes first and has no other unit."""
    stems = [
        plain(stem).lstrip("%# ") if stem != "T" else "T" * (i == 0 and unit in ("", *UNITS))
        for i, (stem, unit) in enumerate(map(with_unit, names))
    ]
    if len(stems) < 2:
        return None
    first = next((i for i, name in enumerate(names) if not is_counter(name)), 0)
    wanted = ("cycle", "cycles") * is_cyclic() + _TIME_NAMES
    leading = first if _LEADING_TIME_NAMES.fullmatch(stems[first]) else None
    return next((stems.index(name) for name in wanted if name in stems), leading)


def rivals_of(names: Sequence[str], at: int) -> list[int]:
    """The other columns that may hold the times. Beside a bare t, a hint is enough."""
    hints = ("time", "stamp", "clock", "zeit", "date", "datum") * (bare(names[at]) == "t")
    return [
        i
        for i, stem in enumerate(map(bare, names))
        if (stem in _TIME_NAMES and stem not in ("t", "date", "datum"))
        or _LEADING_TIME_NAMES.fullmatch(stem)
        or any(hint in stem for hint in hints)
        if i != at
    ]


def is_counter(name: str) -> bool:
    return bool(_COUNTER_NAMES.fullmatch(plain(name)))


def may_be_counter(name: str) -> bool:
    return is_counter(name) or bool(_LIKELY_COUNTER_NAMES.fullmatch(plain(name)))
