"""The templates, and how they spell numbers and tables in one precision."""

import math
import re
import textwrap
from functools import partial

import numpy as np
from jinja2 import Environment
from numpy.typing import ArrayLike

from plantloop import c_text
from plantloop.controllers.embedded.options import Precision
from plantloop.errors import InputError
from plantloop.templates import templates_of

TYPES = {"double": ("double", "DBL"), "single": ("float", "FLT")}
_SINGLE = np.finfo(np.float32)


def templates(precision: Precision) -> Environment:
    spelt, table = partial(number, precision), partial(_table, precision)
    return templates_of(__package__, number=spelt, table=table, remark=c_text.remark)


def number(precision: Precision, value: float) -> str:
    """The largest number stands for infinity, which would need math.h."""
    if math.isinf(value):
        return "-" * bool(value < 0) + f"{TYPES[precision][1]}_MAX"
    if math.isnan(value):
        raise InputError("one of its constants is NaN")
    if precision == "double":
        return repr(float(value)) if value else "0"
    if abs(value) > float(_SINGLE.max):
        raise InputError(f"its constant {value:g} is too large for single precision")
    return str(np.float32(value)) + "f" if abs(value) >= float(_SINGLE.tiny) else "0"


def _table(precision: Precision, values: ArrayLike) -> str:
    """An initialiser with braces for each dimension. Each row begins a line."""
    array = np.asarray(values)
    if array.ndim > 1:
        rows = ",\n".join(_table(precision, row) for row in array)
        return "{\n" + textwrap.indent(rows, "  ") + "\n}"
    spelt = [str(item) if array.dtype.kind == "i" else number(precision, item) for item in array]
    return "{" + "\n ".join(textwrap.wrap(", ".join(spelt), 96, break_on_hyphens=False)) + "}"


def with_helpers(source: str, helpers: str) -> str:
    """The source with those of the helpers that it calls, since compilers warn of the others."""
    needed: list[str] = []
    for helper in reversed(helpers.strip().split("\n\n")):
        name = re.search(r"^static \w+ (\w+)\(", helper, re.MULTILINE)
        if name and re.search(rf"(?<![\w>.]){name[1]}\(", "".join((source, *needed))):
            needed.insert(0, helper + "\n\n")
    return source.replace("/* helpers */\n", "".join(needed), 1)
