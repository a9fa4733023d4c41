"""The polynomials through a table's rows, for each smoothness and extrapolation of the Modelica Standard Library."""

from enum import IntEnum

import numpy as np

from plantloop.linear import Floats


class Smoothness(IntEnum):
    LINEAR = 1
    AKIMA = 2
    CONSTANT = 3
    FRITSCH_BUTLAND = 4
    STEFFEN = 5
    MODIFIED_AKIMA = 6


class Extrapolation(IntEnum):
    HOLD = 1
    LAST_TWO_POINTS = 2
    PERIODIC = 3
    NONE = 4


def pieces(x: Floats, y: Floats, smoothness: Smoothness, extrapolation: Extrapolation) -> Floats:
    """A row of coefficients, lowest power first, for each piece: before the table, between its rows, and after it.

    The first piece is a polynomial in the distance from the first row, and each other in that from the row before it.
    """
    widths = np.diff(x)
    chords = np.divide(np.diff(y), widths, out=np.zeros(len(widths)), where=widths > 0)
    is_cubic = smoothness not in (Smoothness.LINEAR, Smoothness.CONSTANT) and len(x) > 2
    found = np.zeros((len(x) + 1, 4 if is_cubic else 2))
    found[:, 0] = [y[0], *y]
    slopes = _slopes(x, y, chords, smoothness) if is_cubic else chords
    if is_cubic:
        found[1:-1, 1] = slopes[:-1]
        found[1:-1, 2] = (3 * chords - 2 * slopes[:-1] - slopes[1:]) / widths
        found[1:-1, 3] = (slopes[:-1] + slopes[1:] - 2 * chords) / widths**2
    elif smoothness is not Smoothness.CONSTANT:
        found[1:-1, 1] = chords
    if extrapolation is Extrapolation.LAST_TWO_POINTS and len(x) > 1:
        found[[0, -1], 1] = slopes[[0, -1]]
    return found


def _slopes(x: Floats, y: Floats, chords: Floats, smoothness: Smoothness) -> Floats:
    """At each row. The two monotone kinds take the chord's slope at the ends."""
    from scipy.interpolate import Akima1DInterpolator, PchipInterpolator

    if smoothness in (Smoothness.AKIMA, Smoothness.MODIFIED_AKIMA):
        method = "akima" if smoothness is Smoothness.AKIMA else "makima"
        return np.asarray(Akima1DInterpolator(x, y, method=method)(x, nu=1))
    if smoothness is Smoothness.FRITSCH_BUTLAND:
        inner = PchipInterpolator(x, y)(x[1:-1], nu=1)
    else:  # M. Steffen, "A simple method for monotonic interpolation in one dimension" (1990), equation 11
        widths, before, after = np.diff(x), chords[:-1], chords[1:]
        parabola = (before * widths[1:] + after * widths[:-1]) / (widths[:-1] + widths[1:])
        inner = (np.sign(before) + np.sign(after)) * np.abs([before, after, parabola / 2]).min(axis=0)
    return np.concatenate((chords[:1], inner, chords[-1:]))
