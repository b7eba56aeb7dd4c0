"""Pictures of a whole volume: the synthetic 2D image and the rotating rendering."""

from datetime import datetime

from pydicom.dataset import Dataset
from pydicom.tag import Tag
from pydicom.uid import MultiFrameGrayscaleWordSecondaryCaptureImageStorage

from modality.dicom.objects import general_view, mammography, modules
from modality.dicom.objects.context import SeriesPlace
from modality.dicom.objects.elements import put
from modality.dicom.objects.mammography import ImageContext
from modality.dicom.objects.tomosynthesis import common
from modality.imaging.processing import Presentation

FRAME_TIME_MS = 100


def synthetic(
    context: ImageContext,
    place: SeriesPlace,
    presentation: Presentation,
    projections: Dataset,
    made_at: datetime,
) -> Dataset:
    """A For Presentation mammogram that matches the sweep's central view."""
    ds = mammography.for_presentation(context, place, presentation, projections)
    put(
        ds,
        SeriesDescription="Synthetic 2D",
        ImageType=["DERIVED", "PRIMARY", "TOMOSYNTHESIS", "GENERATED_2D"],
        SourceImageSequence=[common.source_item(projections)],
        InstanceCreationDate=made_at,
        InstanceCreationTime=made_at,
    )
    return ds


def rotating(
    context: ImageContext,
    place: SeriesPlace,
    stack: common.Stack,
    projections: Dataset,
    made_at: datetime,
) -> Dataset:
    """A Secondary Capture loop: its frames are no planes of the patient, and have no scale."""
    sop_class = MultiFrameGrayscaleWordSecondaryCaptureImageStorage
    ds = common.new_object(sop_class, context, place, "Rotating 3D", made_at)
    put(
        ds,
        ImageType=["DERIVED", "SECONDARY", "TOMOSYNTHESIS", "ROTATING"],
        ConversionType="WSD",
        DerivationDescription=stack.description,
        SourceImageSequence=[common.source_item(projections)],
        IrradiationEventUID=context.irradiation.uid,
        AcquisitionDate=context.irradiation.exposed_at,
        AcquisitionTime=context.irradiation.exposed_at,
        FrameIncrementPointer=Tag("FrameTime"),
        FrameTime=FRAME_TIME_MS,
        PreferredPlaybackSequencing=1,  # to and fro
        RescaleIntercept=0,
        RescaleSlope=1,
        RescaleType="US",
        **common.windows(stack),
    )
    general_view.recast(ds)
    common.add_pages(ds, stack)
    return modules.finish(ds, context.order, context.site)
