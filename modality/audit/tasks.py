from modality.accounts import audit, logins
from modality.audit import forwarding
from modality.jobs import scheduler

scheduler.every(2)(forwarding.forward)
scheduler.at_start(scheduler.every(15)(audit.catch_up))
scheduler.every(60)(logins.end_idle)
