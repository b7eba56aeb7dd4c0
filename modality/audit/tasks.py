from modality.accounts import logins
from modality.audit import forwarding
from modality.jobs import scheduler


@scheduler.every(2)
def forward_audit_events() -> None:
    forwarding.forward()


@scheduler.every(60)
def end_idle_logins() -> None:
    logins.end_idle()
