"""The exposure job: arm once, get the frame onto the disk, then make its objects."""

import time
from contextlib import suppress
from datetime import timedelta
from typing import Any

from django.db import DatabaseError, transaction
from django.utils import timezone

from modality.devices.protocol import DeviceError, Driver, ExposureRequest, Frame, SettingsError
from modality.exams import frames, making, mpps
from modality.exams.models import Exposure
from modality.exams.models.exposure import ACQUISITION, BEFORE_FRAME
from modality.exams.services import closing
from modality.exams.services.state import advance, locked
from modality.imaging.dose import mean_glandular_dose
from modality.jobs.errors import Conflict, JobCancelled, JobFailed
from modality.jobs.models import Job
from modality.jobs.runner import JobRun
from modality.jobs.services import enqueue
from modality.nodes.models import Station
from modality.studies import store
from modality.studies.models import Instance

State = Exposure.State

POLL_S = 0.25
LAST_LOOK_S = 0.2  # the switch may have been pressed just as the operator cancelled
DISK_RETRY_S = 2


def take(run: JobRun) -> dict[str, Any]:
    exposure = Exposure.objects.select_related("exam__device").get(pk=run.params["exposure"])
    if exposure.state != State.STORED:
        frame = _frame(run, exposure)
        _note_acquired(run, exposure, frame)
        run.progress(0.5)
        _make_objects(exposure, frame)
    return {
        "exposure": exposure.pk,
        "instances": list(exposure.instances.values_list("uid", flat=True)),
    }


def before_retry(job: Job) -> None:
    exposure = Exposure.objects.get(pk=job.params["exposure"])
    if exposure.exam.is_closed or exposure.state == State.ABANDONED:
        raise Conflict("The exposure was given up or its step is closed, so it gains no objects.")
    if not frames.path_of(exposure).exists():
        raise Conflict("There is no saved frame to process, and a retry never exposes again.")
    # Processing does not need the device, which may by now be armed for the next view.
    job.order_key = ""
    job.save(update_fields=["order_key"])


def on_end(job: Job) -> None:
    exposure = Exposure.objects.get(pk=job.params["exposure"])
    exam = locked(exposure.exam)
    if exposure.state == State.ARMED and exposure.armed_at and not job.params.get("last_look"):
        _queue_last_look(exposure)
        return
    if exposure.state in BEFORE_FRAME:
        unused = State.CANCELLED if job.state == Job.State.CANCELLED else State.FAILED
        advance(exposure, State.ACQUIRED if frames.path_of(exposure).exists() else unused)
    Exposure.objects.filter(pk=exposure.pk).update(error=job.error)
    closing.finish_if_settled(exam)


def _queue_last_look(exposure: Exposure) -> None:
    """The job ended while no worker held it, so the device is still armed and may have exposed."""
    device = exposure.exam.device
    exposure.job = enqueue(
        "exams.exposure",
        {"exposure": exposure.pk, "last_look": True},
        label=f"Disarm {device}",
        queue=device.queue,
        order_key=device.queue,
    )
    exposure.save(update_fields=["job"])


def _frame(run: JobRun, exposure: Exposure) -> Frame:
    request = exposure.request()
    if frames.path_of(exposure).exists():
        run.log("Processing the saved frame. The device is not armed again.")
        with suppress(DeviceError, SettingsError, OSError):
            driver = exposure.exam.device.open()
            driver.acknowledge(request)
            driver.disarm(request)
        return frames.load(exposure)
    try:
        return _acquire(run, exposure, exposure.exam.device.open(), request)
    except DeviceError as error:
        raise JobFailed(error.code, str(error)) from error
    except SettingsError as error:
        raise JobFailed("device_settings", f"Check the device's settings: {error}") from error


def _acquire(run: JobRun, exposure: Exposure, driver: Driver, request: ExposureRequest) -> Frame:
    try:
        if advance(exposure, State.ARMED, armed_at=timezone.now()):
            driver.arm(request)
            run.log(f"Armed for {exposure.label}.")
        else:
            run.log("Resuming after an interruption. The device is not armed again.", "warning")
        frame = _await_frame(run, exposure, driver, request)
        exposure.exposed_at = timezone.now()
        _save(run, exposure, frame)
        with suppress(DeviceError):
            driver.acknowledge(request)
        return frame
    finally:
        # Without the lease, another worker is waiting for this same frame.
        if not run.lease_lost():
            with suppress(DeviceError):
                driver.disarm(request)
            Exposure.objects.filter(pk=exposure.pk).update(armed_at=None)


def _await_frame(
    run: JobRun, exposure: Exposure, driver: Driver, request: ExposureRequest
) -> Frame:
    if frame := driver.collect(request, 0):
        return frame
    timeout = timedelta(seconds=Station.current().armed_timeout_s)
    deadline = (exposure.armed_at or timezone.now()) + timeout
    last_look = run.params.get("last_look", False)
    with run.waiting():
        while not (last_look or run.cancelled()) and timezone.now() < deadline:
            if frame := driver.collect(request, POLL_S):
                return frame
    if run.lease_lost():
        raise JobCancelled
    driver.disarm(request)
    if frame := driver.collect(request, LAST_LOOK_S):
        return frame
    if last_look or run.cancelled():
        raise JobCancelled
    raise JobFailed(
        "not_exposed",
        f"No frame came within {timeout.total_seconds():.0f} s, so the device was disarmed.",
    )


def _save(run: JobRun, exposure: Exposure, frame: Frame) -> None:
    """The patient has had this dose, so a full disk is waited out."""
    warned = False
    while True:
        try:
            frames.save(exposure, frame)
        except OSError as error:
            problem = f"The frame cannot be saved ({error.strerror})."
            if run.cancelled():
                raise JobFailed("frame_not_saved", problem) from error
            if not warned:
                warned = True
                with suppress(DatabaseError):
                    run.log(f"{problem} Free some disk space; it is held until then.", "error")
            time.sleep(DISK_RETRY_S)
        else:
            return


@transaction.atomic
def _note_acquired(run: JobRun, exposure: Exposure, frame: Frame) -> None:
    exposed_at = exposure.exposed_at or frames.saved_at(exposure)
    age = exposure.exam.order.age_on(timezone.localdate(exposed_at))
    dose = mean_glandular_dose(frame.acquisition, age)
    exposure.exposed_at = exposed_at
    exposure.acquisition_data = ACQUISITION.dump_python(frame.acquisition, mode="json")
    exposure.glandular_dose_mgy = dose.mgy
    exposure.dose_note = dose.note
    exposure.save(
        update_fields=["exposed_at", "acquisition_data", "glandular_dose_mgy", "dose_note"]
    )
    advance(exposure, State.ACQUIRED)
    if dose.mgy is None:
        run.log(dose.note, "warning")


def _make_objects(exposure: Exposure, frame: Frame) -> None:
    try:
        with making.staged_objects(exposure, frame) as objects, transaction.atomic():
            exam = locked(exposure.exam)
            if advance(exposure, State.STORED, error=""):
                exposure.instances.set(
                    [store.add(staged, Instance.Origin.ACQUIRED) for staged in objects]
                )
                mpps.report_progress(exam)
                closing.finish_if_settled(exam)
    except OSError as error:
        raise JobFailed(
            "store_failed",
            f"The images cannot be written ({error.strerror}). The frame is safe: "
            "mend the disk, then retry.",
        ) from error
