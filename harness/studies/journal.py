"""progress.jsonl: a line for each run as it ends, so that a study outlives an interruption."""

import json
import os
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from itertools import count
from pathlib import Path

from filelock import FileLock, Timeout

from plantloop.errors import InputError
from plantloop.harness.running.opened_files import Opened, digest_of
from plantloop.harness.studies.study import Judged, Task, Trial

FORMAT = 2
_FINISHED = b'{"finished": true}\n'


class Journal:
    """It resumes an unfinished study of the same `fingerprint`, if no file that its runs opened has `changed`.

    The log of any other is `set_aside`, not lost. Paths are logged from the `folder`. With `is_precious`, each line
    is forced onto the disk. A log of format 1 knows neither doubts nor opened files, and designed controllers for
    each varied plant, so it is resumed only with `trusts_older`.
    """

    def __init__(
        self,
        path: Path,
        fingerprint: dict[str, str],
        folder: Path = Path(),
        *,
        is_precious: bool = False,
        trusts_older: bool = True,
    ) -> None:
        self._path, self._folder, self._is_precious = path, folder, is_precious
        self._formats = (1, FORMAT) if trusts_older else (FORMAT,)
        self.changed: list[str] = []
        self._offsets: dict[int, int] = {}
        self.set_aside: Path | None = None
        self._lock = FileLock(path.with_name(f".{path.name}.lock"), blocking=False)
        header = json.dumps({"format": FORMAT, "fingerprint": fingerprint}).encode() + b"\n"
        with self._writing():
            self._lock.acquire()
            if not self._resumes(fingerprint):
                path.write_bytes(header)
            self._file = path.open("r+b")

    @property
    def known(self) -> int:
        """How many earlier runs are still to be recalled."""
        return len(self._offsets)

    def _resumes(self, fingerprint: dict[str, str]) -> bool:
        if not self._path.exists():
            return False
        opened: set[tuple[str, str | None]] = set()
        with self._path.open("r+b") as file:
            is_ours, whole, last = self._begins(file.readline(), fingerprint), file.tell(), b""
            for last in file:
                with suppress(ValueError, KeyError, TypeError, AttributeError):  # it costs only its own run
                    keys = json.loads(last)
                    opened |= set(keys["trial"].get("opened", {}).items())
                    self._offsets[keys["run"]] = whole
                whole += len(last) if last.endswith(b"\n") else 0
            if is_ours and last != _FINISHED:
                self.changed = sorted(
                    {path for path, was in opened if digest_of(self._absolute(path)) != was}
                )
                if not self.changed:
                    file.truncate(whole)
                    return True
        if self._offsets and (last != _FINISHED or self._is_precious):
            names = (self._path.with_name(f"{self._path.stem}.{i}.jsonl") for i in count(1))
            self.set_aside = self._path.rename(next(name for name in names if not name.exists()))
        self._offsets.clear()
        return False

    def _begins(self, header: bytes, fingerprint: dict[str, str]) -> bool:
        """A file that has appeared since, such as a controller's own log, changes nothing."""
        with suppress(ValueError, KeyError, TypeError, AttributeError):
            keys = json.loads(header)
            return bool(
                keys["format"] in self._formats and keys["fingerprint"].items() <= fingerprint.items()
            )
        return False

    def _absolute(self, path: str) -> str:
        return os.path.abspath(self._folder / path) + os.sep * path.endswith(os.sep)  # noqa: PTH100

    def recall(self, number: int, task: Task) -> Trial | None:
        """A run that broke down is not recalled, since the cause may have passed."""
        if number not in self._offsets:
            return None
        self._file.seek(self._offsets.pop(number))
        with suppress(ValueError, KeyError, TypeError, AttributeError):
            keys = json.loads(self._file.readline())["trial"]
            judged = {name: Judged(*found) for name, found in keys["requirements"].items()}
            opened: Opened = {self._absolute(path): was for path, was in keys.get("opened", {}).items()}
            trial = Trial(**keys | {"requirements": judged, "opened": opened})
            if (trial.case, trial.values, trial.error) == (task.case, task.values, None):
                return trial
        return None

    def add(self, number: int, trial: Trial) -> None:
        own = os.path.abspath(self._path)  # noqa: PTH100
        opened = {
            os.path.relpath(path, self._folder) + os.sep * path.endswith(os.sep): was
            for path, was in trial.opened.items()
            if path != own
        }
        self._append(json.dumps({"run": number, "trial": vars(trial) | {"opened": opened}}).encode() + b"\n")

    def finish(self) -> None:
        self._append(_FINISHED)

    def close(self) -> None:
        with suppress(OSError):
            self._file.close()
        self._lock.release()

    def _append(self, line: bytes) -> None:
        with self._writing():
            self._file.seek(0, os.SEEK_END)
            self._file.write(line)
            self._file.flush()
            if self._is_precious:
                os.fsync(self._file.fileno())

    @contextmanager
    def _writing(self) -> Iterator[None]:
        try:
            yield
        except Timeout:
            raise InputError(f"{self._path.parent}: another study is writing there") from None
        except OSError as error:
            raise InputError(f"{self._path}: cannot write it: {error.strerror}") from None
