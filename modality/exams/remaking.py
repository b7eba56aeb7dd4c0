"""An exposure's objects made again from the stored ones, under the right view and patient."""

from collections.abc import Callable, Iterator
from contextlib import ExitStack, contextmanager
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
from django.utils import timezone
from numpy.typing import NDArray
from pydicom import Dataset, dcmread

from modality.dicom import text, uids, values
from modality.dicom.objects import mammography, stereotactic
from modality.dicom.objects.context import Equipment, SeriesPlace, View
from modality.dicom.objects.elements import put, reference
from modality.exams import making
from modality.exams.biopsy import making as biopsy
from modality.exams.biopsy.marks import Sheet
from modality.exams.models import Exposure
from modality.exams.models.exposure import UNSETTLED
from modality.exams.models.view import Mode
from modality.exams.sweeps import remaking as sweeps
from modality.imaging import orientation
from modality.imaging.processing import Presentation, Window
from modality.jobs.errors import Conflict
from modality.nodes.models import Station
from modality.studies import store
from modality.studies.models import Instance, Kind


@dataclass(frozen=True)
class Remake:
    old: Instance
    stored: Dataset
    was: View
    context: mammography.ImageContext
    place: SeriesPlace
    made: dict[str, Dataset]  # the replacements so far, by the UID that each replaces

    def turned(self, pixels: NDArray[Any]) -> NDArray[Any]:
        """A storage turn only reverses axes, so applying it again undoes it."""
        view = self.context.irradiation.view
        as_delivered = orientation.for_storage(pixels, self.was.laterality, self.was.view)
        return np.ascontiguousarray(
            orientation.for_storage(as_delivered, view.laterality, view.view)
        )


def _for_processing(remake: Remake) -> Dataset:
    pixels = remake.turned(remake.stored.pixel_array)
    return mammography.for_processing(remake.context, remake.place, pixels)


def _for_presentation(remake: Remake) -> Dataset:
    old = remake.stored
    centers, widths, names = (
        values.text(old, keyword).split("\\")
        for keyword in ("WindowCenter", "WindowWidth", "WindowCenterWidthExplanation")
    )
    presentation = Presentation(
        pixels=remake.turned(old.pixel_array),
        bits=old.BitsStored,
        windows=tuple(map(Window, map(float, centers), map(float, widths), names)),
        function=old.VOILUTFunction,
        padding_value=old.get("PixelPaddingValue"),
        description=values.text(old, "DerivationDescription")
        or values.text(old, "AcquisitionDeviceProcessingDescription"),
    )
    sources = values.items(old, "SourceImageSequence")
    source = remake.made[sources[0].ReferencedSOPInstanceUID] if sources else None
    return mammography.for_presentation(remake.context, remake.place, presentation, source)


# A source comes before what is derived from it.
REMAKERS: dict[str, Callable[[Remake], Dataset]] = {
    Kind.PROCESSING: _for_processing,
    Kind.PRESENTATION: _for_presentation,
    Kind.PROJECTIONS: sweeps.sweep,
    Kind.TOMO: sweeps.planes,
    Kind.SYNTHETIC: sweeps.synthetic,
    Kind.SLABS: sweeps.planes,
    Kind.ROTATING: sweeps.rotating,
}


def _stereotactic(remake: Remake, old: Exposure, new: Exposure) -> Dataset:
    """Images that shared a frame of reference share a new one once they are corrected alike."""
    context, page = remake.context, Sheet(remake.old, old).page
    frame = values.text(remake.stored, "FrameOfReferenceUID")
    if frame:
        facts = (new.exam.study_uid, new.laterality, new.view)
        frame = uids.derived_uid(frame, *facts, root=context.site.uid_root)
    place = biopsy.place(new, remake.old.kind, page, frame)
    own = replace(
        remake,
        context=stereotactic.of_page(context, page),
        place=replace(place, instance_uid=remake.place.instance_uid),
    )
    return stereotactic.complete(REMAKERS[remake.old.kind](own), context, page, frame)


def check(exposure: Exposure) -> None:
    if exposure.state in UNSETTLED:
        raise Conflict(f"The objects of {exposure.label} are still being made. Wait for them.")
    for instance in exposure.instances.all():
        if instance.kind not in REMAKERS:
            raise Conflict(
                f"{exposure.label} has an object that this console cannot correct "
                f"({instance.get_kind_display()}). Reject it, and have the archive correct it."
            )
        if not store.is_intact(instance):
            raise Conflict(f"A file of {exposure.label} is lost or damaged. Restore it first.")


@contextmanager
def staged_replacements(
    old: Exposure, new: Exposure
) -> Iterator[list[tuple[Instance, store.Staged]]]:
    """Each stored object with its replacement. What is not added to the store is removed."""
    station = Station.current()
    made: dict[str, Dataset] = {}
    pairs = []
    with ExitStack() as cleanup:
        for instance in sorted(old.instances.all(), key=lambda one: list(REMAKERS).index(one.kind)):
            stored = dcmread(instance.path, stop_before_pixels=instance.kind in making.OWN_SERIES)
            text.decode(stored)
            context = _context(new, stored, station)
            place = replace(
                making.place(new, new.exam, instance.kind, context.irradiation.exposed_at),
                instance_uid=uids.new_uid(station.uid_root),
            )
            remake = Remake(instance, stored, old.as_view(), context, place, made)
            ds = made[instance.uid] = (
                _stereotactic(remake, old, new)
                if old.mode == Mode.STEREO
                else REMAKERS[instance.kind](remake)
            )
            now = timezone.localtime().astimezone(context.irradiation.exposed_at.tzinfo)
            put(
                ds,
                InstanceCreationDate=now,
                InstanceCreationTime=now,
                ReferencedImageSequence=[reference(instance.sop_class, instance.uid)],
            )
            staged = store.stage(ds)
            cleanup.callback(staged.discard)
            pairs.append((instance, staged))
        yield pairs


def _context(exposure: Exposure, stored: Dataset, station: Station) -> mammography.ImageContext:
    """The equipment is as it was then; the device may have been changed or removed since."""
    exam, events = exposure.exam, exposure.irradiations()
    # A multi-frame object names its event further down. It is of the sweep, which comes last.
    named = (one for one in events if one.uid == stored.get("IrradiationEventUID"))
    return mammography.ImageContext(
        order=exam.order,
        site=station.site(),
        equipment=Equipment(
            manufacturer=values.text(stored, "Manufacturer"),
            model=values.text(stored, "ManufacturerModelName"),
            serial_number=values.text(stored, "DeviceSerialNumber"),
            detector_type=values.text(stored, "DetectorType"),
        ),
        study=exam.study_details(),
        step=exam.performed_step(),
        irradiation=next(named, events[-1]),
    )
