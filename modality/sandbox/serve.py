"""Running the sandbox beside the demo console."""

import logging
import threading
from pathlib import Path

from modality.sandbox.archive import Archive
from modality.sandbox.ris import Ris

logger = logging.getLogger(__name__)


def run(
    folder: Path,
    *,
    ris_port: int,
    archive_port: int,
    console_ae_title: str,
    console_port: int,
    stop: threading.Event,
) -> None:
    """Serve until `stop` is set. A port that is taken raises `OSError`."""
    with (
        Ris(folder / "steps", port=ris_port, station=console_ae_title) as ris,
        Archive(
            folder / "archive",
            port=archive_port,
            console_ae_title=console_ae_title,
            console_port=console_port,
        ) as archive,
    ):
        for server in (ris, archive):
            logger.info("%s is listening on %s:%d.", server.ae_title, server.host, server.port)
        stop.wait()
