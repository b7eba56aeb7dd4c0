"""Burning an ISO image with xorriso. A disc that is not blank is never written to."""

import re
import subprocess
from contextlib import suppress
from pathlib import Path

from modality.dicom.fileset.profiles import SECTOR
from modality.jobs.errors import JobFailed
from modality.media.models import Drive

_ASKING_S = 120
_BURNING_S = 2 * 3600
_CHUNK = 1 << 20


def free_bytes(drive: Drive) -> int:
    """Of the blank disc in the drive. Raises JobFailed if there is none."""
    said = _xorriso(drive, _ASKING_S, "-outdev", _address(drive), "-tell_media_space")
    space = re.search(r"^Media space\s*: (\d+)s", said, re.MULTILINE)
    if not (space and re.search(r"^Media status\s*: is blank", said, re.MULTILINE)):
        raise JobFailed("no_blank_disc", f"{drive} holds no blank disc. Insert one, then retry.")
    return int(space[1]) * SECTOR


def burn(drive: Drive, image: Path) -> None:
    """Write the image, read the disc back, and eject it."""
    address, copy = _address(drive), image.with_suffix(".read")
    _xorriso(drive, _BURNING_S, "-as", "cdrecord", f"dev={address}", str(image))
    _xorriso(drive, _BURNING_S, "-indev", address, "-check_media", f"data_to={copy}", "--")
    with image.open("rb") as wanted, copy.open("rb") as found:
        while chunk := wanted.read(_CHUNK):
            if found.read(len(chunk)) != chunk:
                raise JobFailed(
                    "disc_differs", "The disc does not read back right. Retry with another disc."
                )
    with suppress(JobFailed):
        _xorriso(drive, _ASKING_S, "-outdev", address, "-eject", "all")


def _address(drive: Drive) -> str:
    is_device = Path(drive.device).is_relative_to("/dev")
    return drive.device if is_device else f"stdio:{drive.device}"


def _xorriso(drive: Drive, timeout_s: int, *arguments: str) -> str:
    try:
        done = subprocess.run(
            ["xorriso", "-no_rc", *arguments],
            stdin=subprocess.DEVNULL,
            stdout=subprocess.PIPE,
            stderr=subprocess.STDOUT,
            text=True,
            errors="replace",
            timeout=timeout_s,
        )
    except FileNotFoundError:
        raise JobFailed("no_xorriso", "Burning needs xorriso. Install it, then retry.") from None
    except subprocess.TimeoutExpired:
        raise JobFailed("drive_failed", f"{drive} stopped answering. Check it.") from None
    if done.returncode:
        causes = re.findall(r"(?:FAILURE|FATAL|SORRY) : (.*)", done.stdout) or ["no cause given"]
        raise JobFailed("drive_failed", f"{drive} failed: {causes[0]}. Check drive and disc.")
    return done.stdout
