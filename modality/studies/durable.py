"""Writing files so that they are either whole or absent after a power cut."""

import hashlib
import os
import re
import shutil
import time
import uuid
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from io import BufferedRandom
from pathlib import Path

from django.conf import settings

from modality.nodes.models import Station
from modality.studies import owners
from modality.studies.prepared import Prepared

ABANDONED_AFTER_S = 86_400
BALLAST_MB = 8
_RESERVE = Prepared(-1, lambda pk: Station.objects.filter(pk=pk).values_list("reserve_mb"))


def scratch_path() -> Path:
    """A new name on the store's file system, so that a rename is all it takes to keep the file.

    The file is removed soon after this process ends.
    """
    folder = _scratch_folder()
    folder.mkdir(parents=True, exist_ok=True)
    return folder / f"{owners.own_number():012x}-{uuid.uuid4().hex}"


@contextmanager
def scratch_file(write: Callable[[BufferedRandom], object]) -> Iterator[Path]:
    """A synced file that is gone afterwards, unless it has been moved away."""
    path = scratch_path()
    with synced(path) as file:
        write(file)
    try:
        yield path
    finally:
        path.unlink(missing_ok=True)


@contextmanager
def synced(path: Path) -> Iterator[BufferedRandom]:
    """Write a new file through to the disk, or leave none."""
    try:
        with path.open("x+b") as file:
            yield file
            file.flush()
            os.fsync(file.fileno())
    except BaseException:
        path.unlink(missing_ok=True)
        raise


def move(source: Path, target: Path) -> None:
    _make_folder(target.parent)
    source.replace(target)
    sync(target.parent)


def sync(path: Path) -> None:
    descriptor = os.open(path, os.O_RDONLY)
    try:
        os.fsync(descriptor)
    finally:
        os.close(descriptor)


def sha256(path: Path) -> str:
    with path.open("rb") as file:
        return hashlib.file_digest(file, "sha256").hexdigest()


def free_mb() -> int:
    return shutil.disk_usage(settings.DATA_DIR).free >> 20


def has_room(size: int = 0) -> bool:
    """For this many bytes more, without touching the reserve that is kept for exposures."""
    return free_mb() - (size >> 20) >= _reserve_mb()


def keep_ballast() -> None:
    """Deleting frees room only after its commit, which on a full disk takes this file's room."""
    if not _ballast().exists() and free_mb() > 4 * BALLAST_MB:
        # Random, as a file system may compress.
        with scratch_file(lambda file: file.write(os.urandom(BALLAST_MB << 20))) as path:
            move(path, _ballast())


def release_ballast() -> None:
    if free_mb() < BALLAST_MB:
        _ballast().unlink(missing_ok=True)


def remove_abandoned() -> None:
    """Remove what a killed process left half-written."""
    oldest = time.time() - ABANDONED_AFTER_S
    for path in _scratch_folder().glob("*"):
        owner = re.match(r"([0-9a-f]{12})-", path.name)
        try:
            if (owner and not owners.lives(int(owner[1], 16))) or path.stat().st_mtime < oldest:
                shutil.rmtree(path) if path.is_dir() else path.unlink()
        except FileNotFoundError:
            continue


def _reserve_mb() -> int:
    row = _RESERVE.first(1)
    return int(row[0]) if row else Station.current().reserve_mb


def _ballast() -> Path:
    return Path(settings.DATA_DIR) / "run" / "ballast"


def _scratch_folder() -> Path:
    return Path(settings.DATA_DIR) / "scratch"


def _make_folder(folder: Path) -> None:
    if not folder.is_dir():
        _make_folder(folder.parent)
        folder.mkdir(exist_ok=True)
        sync(folder.parent)
