"""Choosing cases by the ids and the tags of their requirements."""

from collections.abc import Iterable, Sequence
from typing import NamedTuple

from plantloop.errors import InputError, unknown
from plantloop.harness.scenario.case import Case


class Selection(NamedTuple):
    """A case is chosen if one of its requirements has one of these. With none, every case is."""

    ids: Sequence[str] = ()
    tags: Sequence[str] = ()

    def takes(self, case: Case) -> bool:
        own = labels_in([case])
        return not any(self) or any(set(wanted) & set(found) for wanted, found in zip(self, own, strict=True))

    def check(self, cases: Iterable[Case]) -> None:
        """A word that no case has would otherwise pass, with nothing tested."""
        for kind, wanted, found in zip(("id", "tag"), self, labels_in(cases), strict=True):
            if missing := [word for word in wanted if word not in found]:
                raise InputError("the requirements have " + unknown(kind, missing[0], found))


def labels_in(cases: Iterable[Case]) -> Selection:
    requirements = [requirement for case in cases for requirement in case.spec.requirements]
    return Selection([r.id for r in requirements if r.id], [tag for r in requirements for tag in r.tags])
