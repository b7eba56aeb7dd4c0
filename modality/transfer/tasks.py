from modality.jobs import scheduler
from modality.jobs.registry import handler
from modality.studies.signals import instance_stored
from modality.transfer import commitment, sending, services

handler("transfer.send", before_retry=sending.before_retry, on_end=sending.on_end)(sending.send)
handler("transfer.commit", before_retry=commitment.before_retry, on_end=commitment.on_end)(
    commitment.request
)
instance_stored.connect(services.follow_stored)
scheduler.every(2)(commitment.expire_overdue)
scheduler.at_start(commitment.bring_deadlines_forward)
