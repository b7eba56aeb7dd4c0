"""An audit event as a DICOM audit message (PS3.15 A.5)."""

import base64
from ipaddress import ip_address
from typing import NamedTuple
from xml.etree.ElementTree import Element, SubElement, tostring

from modality.accounts.models import Action, ActorKind, AuditEvent


class Code(NamedTuple):
    value: str
    meaning: str
    scheme: str = "DCM"


class Form(NamedTuple):
    event: Code
    action: str
    type: Code | None = None
    our_role: Code | None = None  # the other party has the opposite one
    medium: Code | None = None


_SOURCE = Code("110153", "Source Role ID")
_DESTINATION = Code("110152", "Destination Role ID")
_OPPOSITE = {_SOURCE: _DESTINATION, _DESTINATION: _SOURCE}
_MEDIA_ROLE = {
    _SOURCE: Code("110154", "Destination Media"),
    _DESTINATION: Code("110155", "Source Media"),
}
_AUTHENTICATION = Code("110114", "User Authentication")
_ACCESSED = Code("110103", "DICOM Instances Accessed")
_TRANSFERRED = Code("110104", "DICOM Instances Transferred")
_DELETED = Code("110105", "DICOM Study Deleted")
_PATIENT_RECORD = Code("110110", "Patient Record")
_EXPORT = Code("110106", "Export")
_ALERT = Code("110113", "Security Alert")
_URI = Code("110037", "URI")

FORMS = {
    Action.LOGIN: Form(_AUTHENTICATION, "E", Code("110122", "Login")),
    Action.LOGOUT: Form(_AUTHENTICATION, "E", Code("110123", "Logout")),
    Action.REFUSE: Form(_ALERT, "E", Code("110126", "Node Authentication")),
    Action.VIEW: Form(_ACCESSED, "R"),
    Action.QUERY: Form(Code("110112", "Query"), "E", our_role=_DESTINATION),
    Action.SEND: Form(_TRANSFERRED, "R", our_role=_SOURCE),
    Action.RECEIVE: Form(_TRANSFERRED, "C", our_role=_DESTINATION),
    Action.EXPORT: Form(_EXPORT, "R", our_role=_SOURCE, medium=_URI),
    Action.PRINT: Form(_EXPORT, "R", our_role=_SOURCE, medium=Code("110010", "Film")),
    Action.IMPORT: Form(Code("110107", "Import"), "C", our_role=_DESTINATION, medium=_URI),
    Action.TARGET: Form(_ACCESSED, "C"),
    Action.CORRECT: Form(_ACCESSED, "U"),
    Action.DELETE: Form(_DELETED, "D"),
    Action.CONFIGURE: Form(_ALERT, "E", Code("110131", "Software Configuration")),
    Action.ACCOUNT: Form(_ALERT, "E", Code("110137", "User Security Attributes Changed")),
    Action.REVIEW: Form(Code("110101", "Audit Log Used"), "R"),
}


def message(event: AuditEvent, ae_title: str, host: str) -> bytes:
    form = FORMS[Action(event.action)]
    if form.event in (_ACCESSED, _DELETED) and not event.study_uid:
        form = form._replace(event=_PATIENT_RECORD)  # the other two must name a study
    root = Element("AuditMessage")
    identification = SubElement(
        root,
        "EventIdentification",
        EventActionCode=form.action,
        EventDateTime=event.at.isoformat(timespec="milliseconds"),
        EventOutcomeIndicator="0" if event.succeeded else "4",
    )
    _code(identification, "EventID", form.event)
    _code(identification, "EventTypeCode", form.type)
    if event.detail:
        SubElement(identification, "EventOutcomeDescription").text = event.detail
    _add_participants(root, event, form, ae_title, host)
    source = SubElement(root, "AuditSourceIdentification", AuditSourceID=ae_title)
    SubElement(source, "AuditSourceTypeCode", {"csd-code": "2"})  # an acquisition device
    _add_objects(root, event, form, host)
    return b'<?xml version="1.0" encoding="UTF-8"?>' + tostring(root, "unicode").encode()


def _add_participants(
    root: Element, event: AuditEvent, form: Form, ae_title: str, host: str
) -> None:
    our_role = _SOURCE if event.action == Action.QUERY and event.party else form.our_role
    their_role = our_role and (_MEDIA_ROLE if form.medium else _OPPOSITE)[our_role]
    by_itself = event.actor_kind == ActorKind.CONSOLE
    if not by_itself:
        role = None if event.party or form.medium else their_role
        _participant(root, event.actor, event.address, role, requestor=True)
    ours = _participant(root, ae_title, host, our_role, requestor=by_itself)
    ours.set("AlternativeUserID", f"AETITLES={ae_title}")
    if event.party or form.medium or (their_role and by_itself):
        other = _participant(root, event.party or "unnamed", "", their_role, requestor=False)
        if form.medium:
            _code(SubElement(other, "MediaIdentifier"), "MediaType", form.medium)


def _participant(
    root: Element, name: str, address: str, role: Code | None, *, requestor: bool
) -> Element:
    element = SubElement(
        root, "ActiveParticipant", UserID=name, UserIsRequestor=str(requestor).lower()
    )
    if address:
        element.set("NetworkAccessPointID", address)
        element.set("NetworkAccessPointTypeCode", "2" if _is_ip(address) else "1")
    _code(element, "RoleIDCode", role)
    return element


def _is_ip(address: str) -> bool:
    try:
        ip_address(address)
    except ValueError:
        return False
    return True


def _add_objects(root: Element, event: AuditEvent, form: Form, host: str) -> None:
    if event.action == Action.REVIEW:
        trail = _object(root, f"//{host}/api/v1/audit", "2", "13", Code("12", "URI", "RFC-3881"))
        SubElement(trail, "ParticipantObjectName").text = "Security Audit Log"
    elif event.action == Action.QUERY:
        criteria = Code("10", "Search Criteria", "RFC-3881")
        query = SubElement(_object(root, "search", "2", "3", criteria), "ParticipantObjectQuery")
        query.text = base64.b64encode(event.detail.encode()).decode()
    else:
        if event.study_uid:
            study = _object(root, event.study_uid, "2", "3", Code("110180", "Study Instance UID"))
            SubElement(study, "ParticipantObjectName").text = event.study_uid
        if event.study_uid or event.patient_id or form.event == _PATIENT_RECORD:
            number = Code("2", "Patient Number", "RFC-3881")
            patient = _object(root, event.patient_id or "unknown", "1", "1", number)
            SubElement(patient, "ParticipantObjectName").text = event.patient_name


def _object(root: Element, name: str, kind: str, role: str, kind_of_name: Code) -> Element:
    element = SubElement(
        root,
        "ParticipantObjectIdentification",
        ParticipantObjectID=name,
        ParticipantObjectTypeCode=kind,
        ParticipantObjectTypeCodeRole=role,
    )
    _code(element, "ParticipantObjectIDTypeCode", kind_of_name)
    return element


def _code(parent: Element, tag: str, code: Code | None) -> None:
    if code:
        names = {"codeSystemName": code.scheme, "originalText": code.meaning}
        SubElement(parent, tag, {"csd-code": code.value, **names})
