"""The listener's services for storage and its commitment."""

from modality.dicom.net import sop_classes
from modality.dicom.net.listener import Provided
from modality.dicom.net.message import Operation
from modality.dicom.net.peer import Service
from modality.dicom.net.server import AS_SCP
from modality.transfer import committing, receiving
from modality.transfer.provided import provide
from modality.transfer.remote import providing

provide(
    Provided(
        name="Storage",
        permission=Service.STORE,
        sop_classes=sop_classes.STORAGE,
        private_classes=True,
        syntaxes=receiving.SYNTAXES,
        serves={Operation.C_STORE: receiving.store},
    )
)
provide(
    Provided(
        name="Storage Commitment",
        permission=Service.COMMIT,
        sop_classes=[sop_classes.STORAGE_COMMITMENT],
        serves={Operation.N_ACTION: committing.serve},
    )
)
provide(
    Provided(
        name="Storage Commitment reports",
        permission=None,
        sop_classes=[sop_classes.STORAGE_COMMITMENT],
        serves={Operation.N_EVENT_REPORT: receiving.take_report},
        caller_roles=AS_SCP,
    )
)
provide(
    Provided(
        name="Query/Retrieve",
        permission=Service.QUERY,
        sop_classes=list(sop_classes.QUERY.values()),
        serves={operation: providing.serve for _, operation in sop_classes.QUERY},
    )
)
provide(
    Provided(
        name="Storage for C-GET",
        permission=Service.QUERY,
        sop_classes=sop_classes.STORAGE,
        private_classes=True,
        syntaxes=receiving.SYNTAXES,
        serves={},
        caller_roles=AS_SCP,
        needs_role_selection=True,
    )
)
