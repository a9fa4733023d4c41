"""MATLAB's .fis files of Mamdani systems."""

import math
import re
from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import dataclass, field
from os import PathLike
from pathlib import Path

from plantloop.controllers.fuzzy.mamdani import METHODS, FuzzySet, FuzzyVariable, Mamdani, Rule
from plantloop.errors import InputError, listed, unknown
from plantloop.files import read_text

_MOST_BYTES = 2**20
_METHOD_KEYS = {
    "AndMethod": "and",
    "OrMethod": "or",
    "ImpMethod": "implication",
    "AggMethod": "aggregation",
    "DefuzzMethod": "defuzzification",
}
_SET = re.compile(r"""['"](.*)['"]\s*:\s*['"](\w+)['"]\s*,\s*(\[.*\])""")
_RULE = re.compile(r"([^,():]+),([^,():]+)\(([^()]+)\)\s*:\s*([12])")


@dataclass
class _Section:
    """`values` has the line and the text of each key, in lower case. `rows` has the lines that are no key's."""

    name: str
    line: int
    values: dict[str, tuple[int, str]] = field(default_factory=dict)
    rows: list[tuple[int, str]] = field(default_factory=list)


def read_fis(path: str | PathLike[str]) -> Mamdani:
    return _Reader(Path(path)).system()


class _Reader:
    def __init__(self, path: Path) -> None:
        self._path, self._sections = path, dict[str, _Section]()
        section = None
        # A wrong guess of the code page can only change a name.
        for number, line in enumerate(
            read_text(path, most_bytes=_MOST_BYTES, fallback="cp1252").split("\n"), start=1
        ):
            with self._at(number):
                if not (line := line.strip()) or line.startswith(("%", "#")):
                    continue
                key, equals, value = (part.strip() for part in line.partition("="))
                if title := re.fullmatch(r"\[\s*(\w+)\s*\]", line):
                    if title[1].lower() in self._sections:
                        raise InputError(f"there are two sections {line}")
                    section = self._sections[title[1].lower()] = _Section(title[1], number)
                elif section is None:
                    raise InputError("a .fis file begins with [System]")
                elif section.name.lower() == "rules":
                    section.rows.append((number, line))
                elif not equals or key.lower() in section.values:
                    raise InputError(
                        f"{key[:40]} is given twice" if equals else f'expected Key=value, not "{line[:40]}"'
                    )
                else:
                    section.values[key.lower()] = number, value

    @contextmanager
    def _at(self, line: int) -> Iterator[None]:
        try:
            yield
        except InputError as error:
            raise InputError(f"{self._path}:{line}: {error}") from None

    def _section(self, name: str) -> _Section:
        if name.lower() not in self._sections:
            raise InputError(f"{self._path}: it has no section [{name}]")
        return self._sections[name.lower()]

    @contextmanager
    def _value(self, section: _Section, key: str) -> Iterator[str]:
        if key.lower() not in section.values:
            raise InputError(f"{self._path}:{section.line}: [{section.name}] has no {key}")
        line, text = section.values[key.lower()]
        with self._at(line):
            yield text

    def _count(self, section: _Section, key: str, found: int, things: str, example: str) -> int:
        """What the file says must be what it holds, or it has been cut short or edited in part."""
        with self._value(section, key) as text:
            if not found:
                raise InputError(f"there are no {things}, so the system can decide nothing. Add {example}")
            if _numbers(text) != [found]:
                raise InputError(
                    f"{key} is {text[:40]}, but the file has {found}. Correct {key}, or the {things} that it counts."
                )
        return found

    def system(self) -> Mamdani:
        system, methods = self._section("System"), {}
        with self._value(system, "Type") as text:
            if _word(text).lower() != "mamdani":
                raise InputError(f"only Mamdani systems can be used, not {text[:40]}")
        for key, job in _METHOD_KEYS.items():
            with self._value(system, key) as text:
                methods[job] = _word(text).lower()
                if methods[job] not in METHODS[job]:
                    raise InputError(unknown("method", _word(text), METHODS[job]))
        inputs, outputs = (self._variables(system, side) for side in ("Input", "Output"))
        rows = self._sections["rules"].rows if "rules" in self._sections else []
        rules = [self._rule(line, text, inputs, outputs) for line, text in rows]
        example = f'"{" ".join("1" * len(inputs))}, {" ".join("1" * len(outputs))} (1) : 1"'
        self._count(system, "NumRules", len(rules), "rules", f"them under [Rules], such as {example}.")
        if not any(any(rule.then) for rule in rules):
            raise InputError(
                f"{self._path}:{rows[0][0]}: no rule names a set of an output. Give one after the comma."
            )
        return Mamdani(inputs, outputs, rules, methods)

    def _variables(self, system: _Section, side: str) -> list[FuzzyVariable]:
        found = sum(name.startswith(side.lower()) for name in self._sections)
        count = self._count(system, f"Num{side}s", found, f"{side.lower()}s", f"a section [{side}1].")
        return [self._variable(self._section(f"{side}{i + 1}")) for i in range(count)]

    def _variable(self, section: _Section) -> FuzzyVariable:
        with self._value(section, "Range") as text:
            if len(ends := _numbers(text)) != 2 or not 0 < ends[1] - ends[0] < math.inf:
                raise InputError(f"expected [lowest highest], not {text[:40]}")
        sets, found = [], sum(key.startswith("mf") for key in section.values)
        things, example = f"sets in [{section.name}]", "one such as MF1='low':'trimf',[0 0 1]"
        for i in range(self._count(section, "NumMFs", found, things, example)):
            with self._value(section, f"MF{i + 1}") as text:
                if not (parts := _SET.fullmatch(text)):
                    raise InputError("expected 'name':'shape',[parameters]")
                sets.append(FuzzySet(parts[1], parts[2].lower(), _numbers(parts[3])))
        with self._value(section, "Name") as text:
            return FuzzyVariable(_word(text), (ends[0], ends[1]), sets)

    def _rule(self, line: int, text: str, inputs: list[FuzzyVariable], outputs: list[FuzzyVariable]) -> Rule:
        with self._at(line):
            if not (parts := _RULE.fullmatch(text)):
                raise InputError(f'expected a rule such as "1 2, 3 (1) : 1", not "{text[:40]}"')
            when, then, weight = map(_numbers, parts.groups()[:3])
            for numbers, variables in ((when, inputs), (then, outputs)):
                if len(numbers) != len(variables):
                    raise InputError(
                        f"the rule needs a number for each of {', '.join(v.name for v in variables)}"
                    )
                for number, variable in zip(numbers, variables, strict=True):
                    if number % 1 or abs(number) > len(variable.sets):
                        raise InputError(
                            f"{variable.name} has no set {number:g}. Its sets are "
                            + listed(f"{k} ({found.name})" for k, found in enumerate(variable.sets, start=1))
                        )
            if not any(when) or len(weight) != 1 or not 0 <= weight[0] <= 1:
                raise InputError("a rule needs a condition, and a weight from 0 to 1")
            return Rule(list(map(int, when)), list(map(int, then)), weight[0], parts[4] == "2")


def _word(text: str) -> str:
    return text.strip("'\"")


def _numbers(text: str) -> list[float]:
    """With commas between them or spaces, but not both, which would be decimal commas."""
    text = text.strip("[] \t")
    words = (
        text.split(",")
        if len(text.split()) <= text.count(",") + 1 and not re.search(r"\d\s+[-+.\d]", text)
        else text.split()
    )
    try:
        numbers = [float(word) for word in words]
    except ValueError:
        numbers = [math.nan]
    if not all(map(math.isfinite, numbers)):
        raise InputError(f'expected finite numbers with decimal points, not "{text[:40]}"')
    return numbers
