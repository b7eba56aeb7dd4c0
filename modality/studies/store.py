"""The way into the store: file synced, renamed, row committed."""

import zlib
from collections.abc import Callable
from dataclasses import dataclass
from pathlib import Path

from django.conf import settings
from django.db import connection, transaction
from pydicom import Dataset
from pydicom.uid import ExplicitVRLittleEndian

from modality.dicom import files, values
from modality.jobs import live
from modality.nodes.models import Node
from modality.studies import durable, index, prepared, signals
from modality.studies.models import Instance, Series, file_stem, store_folder
from modality.studies.prepared import Prepared

_HELD = Prepared("?", lambda uid: Instance.objects.filter(uid=uid).values_list("pk"))


@dataclass(frozen=True)
class Staged:
    """An object that is on disk but not yet in the store."""

    path: Path
    header: Dataset
    transfer_syntax: str
    size: int
    sha256: str
    # For a file that is still being synced. It raises OSError if that fails.
    await_sync: Callable[[], None] = lambda: None

    def discard(self) -> None:
        self.path.unlink(missing_ok=True)


def stage(dataset: Dataset) -> Staged:
    """Do the slow part, which must stay outside any transaction."""
    path = durable.scratch_path()
    with durable.synced(path) as file:
        files.write(dataset, file)
        size = file.tell()
    return Staged(path, dataset, ExplicitVRLittleEndian, size, durable.sha256(path))


@transaction.atomic
def add(staged: Staged, origin: Instance.Origin) -> Instance:
    """Index a staged object. If its UID is already held, the first copy stays and is returned."""
    if held := find(values.text(staged.header, "SOPInstanceUID")):
        staged.discard()
        return held
    return insert(staged, index.series_for(staged.header), origin)


def find(uid: str) -> Instance | None:
    return Instance.objects.filter(uid=uid).first() if _HELD.first(uid) else None


def is_intact(instance: Instance) -> bool:
    """Whether its file is there, with every byte as it was stored."""
    try:
        return durable.sha256(instance.path) == instance.sha256
    except FileNotFoundError:
        return False


@transaction.atomic
def restore(instance: Instance, staged: Staged) -> bool:
    """Replace a lost or damaged file, if the index describes the new one just as well."""
    fields = index.instance_fields(staged.header)
    shown = ("laterality", "view", "rows", "columns", "frames")
    row = Instance.objects.filter(pk=instance.pk, **{name: fields[name] for name in shown})
    stored = {"transfer_syntax": staged.transfer_syntax, "size": staged.size}
    if not row.update(sha256=staged.sha256, **stored):
        return False
    staged.await_sync()
    durable.move(staged.path, instance.path)
    return True


def insert(
    staged: Staged, series: Series, origin: Instance.Origin, source: Node | None = None
) -> Instance:
    """For a new UID, inside a transaction."""
    uid = values.text(staged.header, "SOPInstanceUID")
    instance = Instance(
        uid=uid,
        series=series,
        origin=origin,
        source_id=source.pk if source else None,  # a caller need not be a saved node
        quality_control=origin in (Instance.Origin.ACQUIRED, Instance.Origin.CREATED)
        and values.text(staged.header, "QualityControlImage") == "YES",
        withdrawn=index.withdrawal_of(uid),
        transfer_syntax=staged.transfer_syntax,
        file=f"{file_stem(uid)}.dcm",
        size=staged.size,
        sha256=staged.sha256,
        **index.instance_fields(staged.header),
    )
    prepared.create(instance)
    index.add_references(instance, staged.header)
    signals.instance_stored.send(Instance, instance=instance)
    # The unique row comes first, so that a simultaneous duplicate cannot replace this file.
    _mark_uncommitted(uid)
    staged.await_sync()
    durable.move(staged.path, store_folder() / instance.file)
    in_bulk = origin in (Instance.Origin.RECEIVED, Instance.Origin.IMPORTED)
    (live.announce_seldom if in_bulk else live.announce)("study", series.study_id)
    return instance


def remove_uncommitted() -> None:
    """Remove each file whose row a crash or a rollback took away. No one was told that we had it.

    Only marked files are looked at: an older database must not cost the store a single file.
    """
    for mark in _marks().glob("[0-9a-f][0-9a-f]*"):
        uid = bytes.fromhex(mark.name).decode()
        with transaction.atomic():
            _lock(uid)
            if mark.exists() and not _HELD.first(uid):
                (store_folder() / f"{file_stem(uid)}.dcm").unlink(missing_ok=True)
            mark.unlink(missing_ok=True)


def _mark_uncommitted(uid: str) -> None:
    _lock(uid)
    mark = _marks() / uid.encode().hex()
    mark.parent.mkdir(exist_ok=True)
    mark.touch()
    transaction.on_commit(lambda: mark.unlink(missing_ok=True), robust=True)


def _lock(uid: str) -> None:
    """Keeps the clean-up from a file whose row is on its way. SQLite has one writer anyway."""
    if connection.vendor == "postgresql":
        with connection.cursor() as cursor:
            cursor.execute("SELECT pg_advisory_xact_lock(%s)", [zlib.crc32(uid.encode())])


def _marks() -> Path:
    return Path(settings.DATA_DIR) / "uncommitted"
