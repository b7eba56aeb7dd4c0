from modality.jobs import scheduler
from modality.jobs.registry import handler
from modality.studies.signals import instance_stored
from modality.transfer import (
    adaptations,
    backlog,
    commitment,
    committing,
    copies,
    routing,
    sending,
    services,
    withholding,
)
from modality.transfer.remote import arrivals, priors, retrieving, searching

handler("transfer.send", before_retry=sending.before_retry, on_end=sending.on_end)(sending.send)
handler("transfer.commit", before_retry=commitment.before_retry, on_end=commitment.on_end)(
    commitment.request
)
handler("transfer.query")(searching.query)
handler("transfer.retrieve")(retrieving.retrieve)
handler("transfer.priors")(priors.fetch)
instance_stored.connect(arrivals.note_new)  # first, so that what follows knows what was retrieved
handler("transfer.report")(committing.report)
instance_stored.connect(services.follow_stored)
instance_stored.connect(withholding.follow_note_on_copies)
instance_stored.connect(routing.route_received)
for adaptation in adaptations.BUILT_IN:
    copies.register(adaptation)
scheduler.every(3600)(priors.forget_old)
scheduler.every(30)(scheduler.at_start(backlog.catch_up))
scheduler.every(30)(committing.queue_abandoned)
scheduler.every(2)(commitment.expire_overdue)
scheduler.at_start(commitment.bring_deadlines_forward)
