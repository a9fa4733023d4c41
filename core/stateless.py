"""Whether a shared library can hold anything outside its own memory, judged by the functions that it calls."""

import re
import struct
from collections.abc import Iterator
from pathlib import Path

_MATH = (
    "a?(sin|cos|tan)h?|atan2|sincos|exp(2|10|m1)?|log(2|10|1p|b)?|pow|sqrt|cbrt|hypot|erfc?|tgamma|fabs|floor|ceil|trunc|"
    "l?l?(round|rint)|nearbyint|fmod|modf|remainder|frexp|ldexp|scalbn|fmax|fmin|fdim|fma|copysign|nextafter|nan|"
    "isnan|isinf|finite|fpclassify|signbit"
)
# None of these opens a file, starts a thread, or remembers anything from one call to the next.
_HARMLESS = re.compile(
    rf"_*(({_MATH})[fl]?(_finite)?|(mem(cpy|move|set|cmp|chr)|str(n?len|n?cmp|n?cpy|n?cat|r?chr|str|n?dup|c?spn)|stpcpy"
    r"|v?(sn?|f)?printf)(_chk)?|bcmp|f?puts|putchar|f?putc|fwrite|fflush|stdout|stderr|(m|c|re)alloc|free|qsort|bsearch"
    r"|l?l?abs|ato[ifl]|(isoc\d\d_)?(strto(d|f|u?ll?)|sscanf)|ctype_\w+_loc|errno_location|abort|exit|assert_fail"
    r"|(sig)?(set|long)jmp(_chk)?|stack_chk_(fail|guard)|cxa_finalize|gmon_start__|ITM_\w+|Jv_RegisterClasses)"
)
_SECTION, _SYMBOL = struct.Struct("<IIQQQQIIQQ"), struct.Struct("<IBBHQQ")
_DYNAMIC_SYMBOLS = 11


def is_stateless(library: Path) -> bool:
    """If so, loading it anew is as good as a new process, and it opens no file. In doubt, it is not."""
    try:
        names = list(_imports(library.read_bytes()))
    except (OSError, ValueError, IndexError, struct.error):
        return False
    return all(map(_HARMLESS.fullmatch, names))


def _imports(data: bytes) -> Iterator[str]:
    if not data.startswith(b"\x7fELF\x02\x01"):
        raise ValueError("it is no 64-bit ELF file with its lowest byte first")
    (start,), (size, count) = struct.unpack_from("<Q", data, 0x28), struct.unpack_from("<HH", data, 0x3A)
    sections = [_SECTION.unpack_from(data, start + i * size) for i in range(count)]
    ((*_, offset, length, link, _, _, _),) = (found for found in sections if found[1] == _DYNAMIC_SYMBOLS)
    for name, _, _, section, _, _ in _SYMBOL.iter_unpack(data[offset : offset + length]):
        if name and not section:
            first = sections[link][4] + name
            yield data[first : data.index(0, first)].decode()
