"""Small images as another maker might send them."""

import numpy as np
from pydicom import FileMetaDataset, uid

from modality.dicom import codes, uids
from modality.dicom.objects.elements import item
from modality.imaging.orientation import patient_orientation

# No two neighbours are alike, so that a shift by one pixel shows.
TEXTURE = np.random.default_rng(1).integers(1, 4096, (120, 90), np.uint16)


def mammogram(label="LCC", pixels=TEXTURE, **attributes):
    """`pixels` may have frames along its first axis. An attribute given as None is left out."""
    laterality, view = label[0], label[1:]
    code = codes.VIEWS[view]
    usual = {
        "SpecificCharacterSet": "ISO_IR 192",
        "SOPClassUID": uid.DigitalMammographyXRayImageStorageForPresentation,
        "SOPInstanceUID": uids.new_uid(),
        "SeriesInstanceUID": uids.new_uid(),
        "StudyInstanceUID": uids.new_uid(),
        "StudyDate": "20310304",
        "Modality": "MG",
        "PatientName": "Testpatient^Änne",
        "PatientID": "V-1",
        "PatientBirthDate": "19700102",
        "ImageLaterality": laterality,
        "ViewCodeSequence": [
            item(CodeValue=code.value, CodingSchemeDesignator="SCT", CodeMeaning=code.meaning)
        ],
        "PatientOrientation": list(patient_orientation(laterality, view)),
        "ImagerPixelSpacing": [0.1, 0.1],
        "PhotometricInterpretation": "MONOCHROME2",
        "SamplesPerPixel": 1,
        "NumberOfFrames": len(pixels) if pixels.ndim == 3 else None,
        "Rows": pixels.shape[-2],
        "Columns": pixels.shape[-1],
        "BitsAllocated": 8 * pixels.itemsize,
        "BitsStored": 8 * pixels.itemsize,
        "HighBit": 8 * pixels.itemsize - 1,
        "PixelRepresentation": int(pixels.dtype.kind == "i"),
        "WindowCenter": 2048,
        "WindowWidth": 3000,
    }
    ds = item(**{key: value for key, value in (usual | attributes).items() if value is not None})
    ds.add_new("PixelData", "OW", pixels.tobytes())
    ds.file_meta = FileMetaDataset()
    ds.file_meta.TransferSyntaxUID = uid.ExplicitVRLittleEndian
    return ds
