from modality.exams import acquiring, dose_reporting, frames, keeping, mpps, queries, step_notes
from modality.exams.sweeps import again
from modality.jobs import scheduler
from modality.jobs.registry import handler
from modality.nodes.models import Station
from modality.printing.signals import film_printed
from modality.studies.signals import note_making, study_deleting

handler(
    "exams.exposure",
    before_retry=acquiring.before_retry,
    on_end=acquiring.on_end,
    lock=acquiring.lock,
    why_no_retry=acquiring.why_no_retry,
)(acquiring.take)
handler("exams.mpps", on_end=mpps.on_end)(mpps.deliver)
handler(dose_reporting.JOB, on_end=dose_reporting.on_end, lock=dose_reporting.lock)(
    dose_reporting.make
)
handler(queries.RECONSTRUCT, why_no_retry=again.why_no_retry, on_end=again.on_end, lock=again.lock)(
    again.reconstruct
)
study_deleting.connect(keeping.refuse_unfinished)
note_making.connect(step_notes.open_step_uid)
film_printed.connect(mpps.report_film)


@scheduler.every(3600)
def remove_old_frames() -> None:
    frames.remove_processed(Station.current().frame_retention_days)
