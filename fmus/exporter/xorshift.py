"""The generators behind the Standard Library's noise blocks, which give the same numbers as in any other tool.

S. Vigna, "An experimental exploration of Marsaglia's xorshift generators, scrambled" (2016), and "Further scramblings
of Marsaglia's xorshift generators" (2017). A model's numbers are doubles, so a word is a list of bits, lowest first.
"""

from collections.abc import Sequence
from itertools import pairwise

import casadi as ca

from plantloop.fmus.exporter import values
from plantloop.fmus.exporter.values import Value

Word = list[Value]
_MULTIPLIER = 2685821657736338717


def xorshift64star(state: Value) -> list[Value]:
    """A number from 0 to 1, and the next state."""
    x = _word(state)
    x = _xor(x, _shifted(x, 12))
    x = _xor(x, _shifted(x, -25))
    limbs = _limbs(_xor(x, _shifted(x, 27)))
    factors = [_MULTIPLIER >> 16 * i & 0xFFFF for i in range(4)]
    halves = _halves([sum(limbs[i] * factors[k - i] for i in range(k + 1)) for k in range(4)])
    return [_uniform(*halves), values.stack(halves)]


def xorshift128plus(state: Value) -> list[Value]:
    older, newer = _word(state[:2]), _word(state[2:])
    older = _xor(older, _shifted(older, -23))
    mixed = _xor(_xor(older, newer), _xor(_shifted(older, 17), _shifted(newer, 26)))
    halves = _halves([a + b for a, b in zip(_limbs(mixed), _limbs(newer), strict=True)])
    return [_uniform(*halves), values.stack([*state[2:], *halves])]


def hash_of(text: str) -> int:
    """A. Partow's hash, which turns the name of a block into its seed."""
    found = 0xAAAAAAAA
    for i, byte in enumerate(text.encode()):
        found ^= ~((found << 11) + (byte ^ found >> 5)) if i % 2 else (found << 7) ^ byte * (found >> 3)
        found %= 2**32
    return found - 2**32 * (found >= 2**31)


def _word(halves: Sequence[Value]) -> Word:
    """Rounding down gives the bits of a negative number too, in two's complement."""
    return [a - 2 * b for half in halves for a, b in pairwise(ca.floor(half / 2**i) for i in range(33))]


def _shifted(word: Word, right: int) -> Word:
    return [word[i + right] if 0 <= i + right < 64 else 0 for i in range(64)]


def _xor(one: Word, other: Word) -> Word:
    return [ca.fabs(a - b) for a, b in zip(one, other, strict=True)]


def _limbs(word: Word) -> list[Value]:
    return [sum(word[first + i] * 2**i for i in range(16)) for first in range(0, 64, 16)]


def _halves(sums: Sequence[Value]) -> list[Value]:
    """Two signed numbers of 32 bits, from four limbs of 16 that have overflowed."""
    limbs, carry = [], 0
    for total in sums:
        limbs.append(total + carry - 2**16 * (carry := ca.floor((total + carry) / 2**16)))
    return [low + 2**16 * high - 2**32 * (high >= 2**15) for low, high in (limbs[:2], limbs[2:])]


def _uniform(low: Value, high: Value) -> Value:
    return (high * 2.0**32 + (low + 2.0**32 * (low < 0))) / 2.0**64 + 0.5
