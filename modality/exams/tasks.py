from modality.exams import acquiring, frames, mpps
from modality.jobs import scheduler
from modality.jobs.registry import handler
from modality.nodes.models import Station

handler("exams.exposure", before_retry=acquiring.before_retry, on_end=acquiring.on_end)(
    acquiring.take
)
handler("exams.mpps", on_end=mpps.on_end)(mpps.deliver)


@scheduler.every(3600)
def remove_old_frames() -> None:
    frames.remove_processed(Station.current().frame_retention_days)
