"""A case replaced a whole key of its file, and so lost some of what that held."""

from collections.abc import Iterator

from plantloop.errors import listed
from plantloop.harness.judging.doubts.base import Run


def find(run: Run) -> Iterator[str]:
    if lost := run.lost:
        yield (
            f"this case loses {listed(lost)} of its file, since in format 1 a case replaces whole keys. "
            "Repeat them in the case, or write  format: 2  in which a case keeps them"
        )
