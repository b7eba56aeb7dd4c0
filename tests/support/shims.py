"""Small C libraries that the tests preload into other programs."""

import atexit
import functools
import shutil
import subprocess
import tempfile
from pathlib import Path

import pytest


@functools.cache
def built(source):
    """The library for a C file, in a folder of its own. Skips the test without a compiler."""
    compiler = shutil.which("cc") or pytest.skip("cc is not installed (Debian package gcc)")
    folder = tempfile.mkdtemp(prefix="modality-shim-")
    atexit.register(shutil.rmtree, folder, ignore_errors=True)
    library = Path(folder) / f"{source.stem}.so"
    subprocess.run([compiler, "-shared", "-fPIC", "-o", library, source, "-ldl"], check=True)
    return str(library)
