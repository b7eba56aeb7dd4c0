"""Writing a file so that it is either whole and on disk, or absent."""

import os
import tempfile
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import IO

_SUFFIX = ".partial"


def prepare(folder: Path) -> None:
    """Make the folder, and clear what a killed process left half written."""
    folder.mkdir(parents=True, exist_ok=True)
    for leftover in folder.glob(f"*{_SUFFIX}"):
        leftover.unlink()


@contextmanager
def draft(folder: Path) -> Iterator[IO[bytes]]:
    """A temporary file that disappears unless it is given to `keep`."""
    with tempfile.NamedTemporaryFile(dir=folder, suffix=_SUFFIX, delete=False) as file:
        try:
            yield file
        finally:
            Path(file.name).unlink(missing_ok=True)


def keep(file: IO[bytes], path: Path) -> None:
    file.flush()
    os.fsync(file.fileno())
    Path(file.name).replace(path)
    folder = os.open(path.parent, os.O_RDONLY)
    try:
        os.fsync(folder)
    finally:
        os.close(folder)
