"""From a frame to its DICOM objects, written to disk and ready for the store."""

from collections.abc import Iterator
from concurrent.futures import Future, ThreadPoolExecutor
from contextlib import contextmanager
from dataclasses import asdict

import numpy as np
from django.db import transaction
from django.db.models import Max
from django.utils import timezone

from modality.devices.protocol import Frame
from modality.dicom import uids
from modality.dicom.objects import mammography
from modality.dicom.objects.context import Equipment, SeriesPlace
from modality.exams.calibrating import corrected
from modality.exams.models import ExamSeries, Exposure
from modality.exams.services.state import locked
from modality.imaging import orientation, processing
from modality.nodes.models import Station
from modality.studies import previews, store
from modality.studies.models import Kind, Series


@contextmanager
def staged_objects(exposure: Exposure, frame: Frame) -> Iterator[list[store.Staged]]:
    """Whatever the caller does not add to the store is removed afterwards."""
    if exposure.test_object and exposure.test_object.calibrates:
        yield []
        return
    station = Station.current()
    frame = corrected(exposure, frame)
    context = _context(exposure, station)
    acquisition = frame.acquisition
    pixels = np.ascontiguousarray(
        orientation.for_storage(frame.pixels[0], exposure.as_view().laterality, exposure.view)
    )
    staging: list[Future[store.Staged]] = []
    try:
        # One object is written while the next is worked out.
        with ThreadPoolExecutor(2) as writers:
            if acquisition.kind == "raw":
                place = _place(exposure, Kind.PROCESSING, station)
                source = mammography.for_processing(context, place, pixels)
                staging.append(writers.submit(store.stage, source))
                presentation = processing.process(pixels, acquisition.bits, acquisition.pixel_mm)
            else:
                source = None
                presentation = processing.as_processed(pixels, acquisition.bits)
            place = _place(exposure, Kind.PRESENTATION, station)
            image = mammography.for_presentation(context, place, presentation, source)
            staging.append(writers.submit(store.stage, image))
            previews.prepare(place.instance_uid, image, "preview")
        yield [future.result() for future in staging]
    finally:
        for future in staging:
            if future.exception() is None:
                future.result().discard()


def _context(exposure: Exposure, station: Station) -> mammography.ImageContext:
    exam = exposure.exam
    return mammography.ImageContext(
        order=exam.order,
        site=station.site(),
        equipment=Equipment(**asdict(exam.device.open().identity())),
        study=exam.study_details(),
        step=exam.performed_step(),
        irradiation=exposure.irradiation(),
        quality_control=exam.is_qc,
    )


@transaction.atomic
def _place(exposure: Exposure, kind: Kind, station: Station) -> SeriesPlace:
    exam = locked(exposure.exam)
    series, _ = ExamSeries.objects.get_or_create(
        exam=exam,
        kind=kind,
        operator_name=exposure.operator_name,
        defaults={
            "uid": uids.new_uid(station.uid_root),
            "number": _next_series_number(exam.study_uid),
            "started_at": exposure.irradiation().exposed_at,
        },
    )
    return SeriesPlace(
        series_uid=series.uid,
        series_number=series.number,
        series_started_at=timezone.localtime(series.started_at),
        instance_uid=uids.derived_uid(exposure.uid, kind, root=station.uid_root),
        instance_number=exposure.number,
    )


def _next_series_number(study_uid: str) -> int:
    planned = ExamSeries.objects.filter(exam__study_uid=study_uid).aggregate(last=Max("number"))
    held = Series.objects.filter(study__uid=study_uid).aggregate(last=Max("number"))
    return int(max(planned["last"] or 0, held["last"] or 0)) + 1
