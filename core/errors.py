"""The error family. Each message says what went wrong, where, and what to do."""

from collections.abc import Iterable
from difflib import get_close_matches

UNCONFIRMED = "The rig should go safe by itself, but has not confirmed it: check with  plantloop rig safe"


class PlantloopError(Exception):
    """Base of every error that Plantloop raises on purpose."""


class InputError(PlantloopError, ValueError):
    """A file, name or value that the user gave cannot be used (exit status 2)."""


class PlantError(PlantloopError, RuntimeError):
    """The plant could not be built, started or stepped (exit status 3)."""


class ControllerError(PlantloopError, RuntimeError):
    """A controller raised an exception or returned unusable commands (exit status 3)."""


def nearest(name: str, known: Iterable[str], closeness: float = 0.6) -> str | None:
    """The known name that this one may be a misspelling of."""
    folded = {candidate.lower(): candidate for candidate in known}
    close = get_close_matches(name.lower(), folded, n=1, cutoff=closeness)
    return folded[close[0]] if close else None


def unknown(kind: str, name: str, known: Iterable[str]) -> str:
    """The message for a name that does not exist, with the nearest one that does."""
    names = list(dict.fromkeys(known))
    if (meant := nearest(name, names)) is not None:
        return f'no {kind} "{name}". Did you mean "{meant}"?'
    if not names:
        return f'no {kind} "{name}". There is none to choose from.'
    return f'no {kind} "{name}". Choose from: {listed(names)}.'


def listed(names: Iterable[str], most: int = 12) -> str:
    """Names for a message, cut short when there are many."""
    every = list(names)
    rest = f" and {len(every) - most} more" if len(every) > most else ""
    return ", ".join(every[:most]) + rest
