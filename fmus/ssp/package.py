"""The files of an SSP: in an archive, or beside an unpacked .ssd."""

import hashlib
import io
import math
import posixpath
import shutil
from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import dataclass
from functools import cached_property
from pathlib import Path
from typing import IO, Any
from urllib.parse import unquote

from lxml import etree

from plantloop.cache import cached, digest
from plantloop.errors import InputError
from plantloop.files import read_bytes
from plantloop.fmus import zips
from plantloop.fmus.archive import Fmu

MAIN = "SystemStructure.ssd"
_MOST_XML_BYTES = zips.MOST_DESCRIPTION_BYTES


@dataclass(frozen=True)
class Element:
    """One of an XML file, which knows its place. Namespaces are ignored, since some tools leave them out."""

    _node: Any
    file: str

    @property
    def tag(self) -> str:
        return str(self._node.tag).rpartition("}")[2].rpartition(":")[2]

    @property
    def place(self) -> str:
        return f"{self.file}:{self._node.sourceline}"

    def error(self, cause: str) -> InputError:
        return InputError(f"{self.place}: {cause}")

    def refusal(self, what: str) -> InputError:
        return self.error(f"Plantloop does not support {what}")

    def get(self, key: str, otherwise: str | None = None) -> str:
        """With nothing to give otherwise, the attribute must be there."""
        if (value := self._node.get(key, otherwise)) is None:
            raise self.error(f"this {self.tag} lacks its {key}")
        return str(value)

    def number(self, key: str, otherwise: float | None = None) -> float:
        text = self.get(key, None if otherwise is None else repr(otherwise))
        try:
            if math.isfinite(value := float(text)) or (key == "value" and not math.isnan(value)):
                return value
        except ValueError:
            pass
        raise self.error(f'the {key} of this {self.tag} must be a number, not "{text[:60]}"')

    def children(self, *tags: str) -> list["Element"]:
        """Those at the end of this path of tags, in which * stands for any."""
        found = [self]
        for tag in tags:
            nodes = (
                Element(node, self.file)
                for parent in found
                for node in parent._node
                if isinstance(node.tag, str)
            )
            found = [child for child in nodes if tag in (child.tag, "*")]
        return found

    def descendants(self) -> list["Element"]:
        return [Element(node, self.file) for node in self._node.iter() if isinstance(node.tag, str)]


class Package:
    """`files` are all on the disk that have been read of it."""

    def __init__(self, path: Path) -> None:
        self._path = path / MAIN if path.is_dir() else path
        self._is_archive = self._path.suffix.lower() != ".ssd"
        self.files = [self._path]
        if self._is_archive:
            with zips.opened(path, str(path), "an SSP") as archive:
                zips.check_entries(archive, str(path))
                self._entries = {
                    posixpath.normpath(e.filename.replace("\\", "/")): e for e in archive.infolist()
                }
            if MAIN not in self._entries:
                raise InputError(f"{path}: it is not an SSP: there is no {MAIN} at its top")

    def root(self) -> Element:
        return self._parsed(MAIN if self._is_archive else self._path.name)

    def xml(self, referrer: Element) -> Element:
        """The root of the file that is this element's `source`."""
        return self._parsed(self._located(referrer))

    def fmu(self, referrer: Element) -> Fmu:
        """One in an archive is unpacked into the cache."""
        entry = self._located(referrer)

        def unpack(path: Path) -> None:
            with self._opened(entry) as packed, path.open("wb") as file:
                shutil.copyfileobj(packed, file)

        path = self._path.parent / entry
        if self._is_archive:
            path = cached(f"ssp/{digest([self._sha256, entry])}.fmu", unpack)
        return Fmu(path, name=self._name(entry), works_apart=True)

    @cached_property
    def _sha256(self) -> str:
        with self._path.open("rb") as file:
            return hashlib.file_digest(file, "sha256").hexdigest()

    def _name(self, entry: str) -> str:
        return f"{self._path}/{entry}" if self._is_archive else str(self._path.parent / entry)

    def _located(self, referrer: Element) -> str:
        written = referrer.get("source")
        entry = posixpath.normpath(unquote(written).replace("\\", "/"))
        if ":" in entry.partition("/")[0] or entry.startswith("/") or "\0" in entry:
            raise referrer.refusal(f'the source "{written}". It must be a path from the .ssd file')
        if self._is_archive and zips.points_outside(entry):
            raise referrer.error(f'the source "{written}" points outside the archive')
        if not self._is_archive:
            self.files.append(self._path.parent / entry)
        if not (entry in self._entries if self._is_archive else _is_file(self.files[-1])):
            raise referrer.error(f'there is no file "{written}"' + " in the archive" * self._is_archive)
        return entry

    @contextmanager
    def _opened(self, entry: str) -> Iterator[IO[bytes]]:
        try:
            with (
                zips.opened(self._path, str(self._path), "an SSP") as archive,
                archive.open(self._entries[entry]) as file,
            ):
                yield file
        except zips.BROKEN as error:
            raise InputError(f'{self._path}: cannot unpack "{entry}": {error}') from None

    def _parsed(self, entry: str) -> Element:
        name = self._name(entry)
        if not self._is_archive:
            data = read_bytes(self._path.parent / entry, _MOST_XML_BYTES)
        elif self._entries[entry].file_size > _MOST_XML_BYTES:
            raise InputError(f"{name}: the file is larger than the limit of {_MOST_XML_BYTES // 2**20} MiB")
        else:
            with self._opened(entry) as file:
                data = file.read()
        return _root_of(data.lstrip(b" \t\r\n"), name)


def _is_file(path: Path) -> bool:
    try:
        return path.is_file()
    except OSError:  # a name that is too long
        return False


def _root_of(data: bytes, name: str) -> Element:
    """A prefix that was never declared is let pass, but nothing else that is not XML."""
    parser = etree.XMLParser(resolve_entities=False, no_network=True, recover=True)
    try:
        tree = etree.parse(io.BytesIO(data), parser)
    except (etree.XMLSyntaxError, OSError) as error:
        raise InputError(f"{name}:{getattr(error, 'lineno', 1) or 1}: this is not valid XML") from None
    for flaw in parser.error_log.filter_from_errors():
        if flaw.domain_name != "NAMESPACE":
            raise InputError(f"{name}:{flaw.line}: this is not valid XML: {flaw.message}")
    if tree.docinfo.doctype:
        raise InputError(f"{name}:1: an SSP's file has no DOCTYPE")
    return Element(tree.getroot(), name)
