"""Computer-aided detection of masses and calcification clusters, for research use only."""

from modality.imaging.cad.breast import anatomy, dense_bright
from modality.imaging.cad.findings import (
    KINDS,
    OPERATING_POINTS,
    Analysis,
    Anatomy,
    CadError,
    Calcification,
    Detector,
    Edge,
    Failure,
    Finding,
    Kind,
    Outline,
    Point,
)
from modality.imaging.cad.pairing import Composite, pair
from modality.imaging.cad.registry import DEFAULT_DETECTOR, detector_names, open_detector

__all__ = [
    "DEFAULT_DETECTOR",
    "KINDS",
    "OPERATING_POINTS",
    "Analysis",
    "Anatomy",
    "CadError",
    "Calcification",
    "Composite",
    "Detector",
    "Edge",
    "Failure",
    "Finding",
    "Kind",
    "Outline",
    "Point",
    "anatomy",
    "dense_bright",
    "detector_names",
    "open_detector",
    "pair",
]
