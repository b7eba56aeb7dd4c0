"""What a process has open."""

from contextlib import suppress
from pathlib import Path


def open_files(pid="self"):
    """`Path.resolve` would raise for a descriptor that is closed while it looks."""
    found = []
    for descriptor in Path(f"/proc/{pid}/fd").iterdir():
        with suppress(FileNotFoundError):
            found.append(descriptor.readlink())
    return found
