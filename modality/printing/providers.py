"""The listener's services for printing."""

from modality.dicom.net import print_provider, sop_classes
from modality.dicom.net.listener import Provided
from modality.dicom.net.message import Operation
from modality.dicom.net.peer import Service
from modality.dicom.net.server import AS_SCP
from modality.printing import receiving, status
from modality.transfer.provided import provide

provide(
    Provided(
        name="Print",
        permission=Service.PRINT,
        sop_classes=print_provider.SOP_CLASSES,
        serves=dict.fromkeys(print_provider.OPERATIONS, receiving.serve),
    )
)
provide(
    Provided(
        name="Printer status reports",
        permission=None,
        sop_classes=[sop_classes.PRINTER],
        serves={Operation.N_EVENT_REPORT: status.take_report},
        caller_roles=AS_SCP,
    )
)
