"""Build products stored under the hash of everything that went into them."""

import hashlib
import os
from collections.abc import Callable, Iterable
from pathlib import Path

from plantloop.errors import InputError
from plantloop.files import replacing


def digest(parts: Iterable[bytes | str]) -> str:
    hashed = hashlib.sha256()
    for part in parts:
        data = part.encode() if isinstance(part, str) else part
        hashed.update(b"%d:%b" % (len(data), data))
    return hashed.hexdigest()[:32]


def cache_folder() -> Path:
    from platformdirs import user_cache_path

    return Path(os.environ.get("PLANTLOOP_CACHE") or user_cache_path("plantloop")).absolute()


def cached(name: str, build: Callable[[Path], None], is_sound: Callable[[Path], bool] = Path.is_file) -> Path:
    """The file of this name in the cache. If it is not there, one process builds it while the others wait."""
    folder = cache_folder()
    path = folder / name
    try:
        if not is_sound(path):
            from filelock import FileLock

            path.parent.mkdir(parents=True, exist_ok=True)
            with FileLock(path.with_name(f"{path.name}.lock")):
                if not is_sound(path):
                    with replacing(path) as draft:
                        build(draft)
    except OSError as error:
        advice = "Set PLANTLOOP_CACHE to a folder that you can write to."
        raise InputError(f"{folder}: cannot use it as the build cache: {error.strerror}. {advice}") from None
    return path
