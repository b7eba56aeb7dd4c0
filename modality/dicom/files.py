"""Writing our own objects as DICOM files (PS3.10)."""

import io
from typing import IO, BinaryIO, cast

from pydicom.dataset import Dataset, FileMetaDataset
from pydicom.filewriter import dcmwrite
from pydicom.uid import UID, ExplicitVRLittleEndian, ImplicitVRLittleEndian

from modality.dicom import uids


def file_meta(ds: Dataset) -> FileMetaDataset:
    meta = FileMetaDataset()
    meta.MediaStorageSOPClassUID = ds.SOPClassUID
    meta.MediaStorageSOPInstanceUID = ds.SOPInstanceUID
    meta.TransferSyntaxUID = ExplicitVRLittleEndian
    meta.ImplementationClassUID = UID(uids.IMPLEMENTATION_CLASS_UID)
    meta.ImplementationVersionName = uids.IMPLEMENTATION_VERSION
    return meta


def write(ds: Dataset, fileobj: IO[bytes]) -> None:
    """Write `ds` in Explicit VR Little Endian. It is left unchanged, and the file open."""
    syntax = getattr(ds, "file_meta", Dataset()).get("TransferSyntaxUID", ExplicitVRLittleEndian)
    if syntax not in (ExplicitVRLittleEndian, ImplicitVRLittleEndian):
        raise ValueError(
            f"An object in {UID(syntax).name} must be transcoded before it is written."
        )
    out = Dataset()
    for element in ds:
        pixels = element.value if element.keyword == "PixelData" else None
        if isinstance(pixels, bytes) and len(pixels) % 2 == 0:
            # pydicom copies bytes before writing them, but streams a buffer; this one shares them.
            vr = "OW" if ds.BitsAllocated > 8 else "OB"
            out.add_new(element.tag, vr, io.BytesIO(pixels))
        else:
            out.add(element)
    out.file_meta = file_meta(ds)
    dcmwrite(cast(BinaryIO, fileobj), out, enforce_file_format=True)
