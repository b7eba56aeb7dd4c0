from modality.jobs import scheduler
from modality.jobs.registry import handler
from modality.transfer import commitment, sending

handler("transfer.send", before_retry=sending.before_retry, on_end=sending.on_end)(sending.send)
handler("transfer.commit", before_retry=commitment.before_retry, on_end=commitment.on_end)(
    commitment.request
)
scheduler.every(2)(commitment.expire_overdue)
scheduler.at_start(commitment.bring_deadlines_forward)
