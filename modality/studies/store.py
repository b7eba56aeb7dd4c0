"""The way into the store: file synced, renamed, row committed."""

import hashlib
from dataclasses import dataclass
from pathlib import Path

from django.db import transaction
from pydicom import Dataset
from pydicom.uid import ExplicitVRLittleEndian

from modality.dicom import files, values
from modality.jobs import live
from modality.studies import durable, index, signals
from modality.studies.models import Instance, file_stem, store_folder


@dataclass(frozen=True)
class Staged:
    """An object that is on disk but not yet in the store."""

    path: Path
    header: Dataset
    transfer_syntax: str
    size: int
    sha256: str

    def discard(self) -> None:
        self.path.unlink(missing_ok=True)


def stage(dataset: Dataset) -> Staged:
    """Do the slow part, which must stay outside any transaction."""
    path = durable.scratch_path()
    with durable.synced(path) as file:
        files.write(dataset, file)
        size = file.tell()
        file.seek(0)
        digest = hashlib.file_digest(file, "sha256").hexdigest()
    return Staged(path, dataset, ExplicitVRLittleEndian, size, digest)


@transaction.atomic
def add(staged: Staged, origin: Instance.Origin) -> Instance:
    """Index a staged object. If its UID is already held, the first copy stays and is returned."""
    uid = values.text(staged.header, "SOPInstanceUID")
    if held := Instance.objects.filter(uid=uid).first():
        staged.discard()
        return held
    instance = Instance.objects.create(
        uid=uid,
        series=index.series_for(staged.header),
        origin=origin,
        quality_control=origin in (Instance.Origin.ACQUIRED, Instance.Origin.CREATED)
        and values.text(staged.header, "QualityControlImage") == "YES",
        transfer_syntax=staged.transfer_syntax,
        file=f"{file_stem(uid)}.dcm",
        size=staged.size,
        sha256=staged.sha256,
        **index.instance_fields(staged.header),
    )
    index.add_references(instance, staged.header)
    signals.instance_stored.send(Instance, instance=instance)
    # The unique row comes first, so that a simultaneous duplicate cannot replace this file.
    durable.move(staged.path, store_folder() / instance.file)
    live.announce("study", instance.series.study_id)
    return instance
