"""A compressed breast, assembled from its tissues."""

from dataclasses import replace

import numpy as np

from modality.devices.protocol import ExposureRequest
from modality.devices.simulator.geometry import Grid
from modality.devices.simulator.parenchyma import gland_shares
from modality.devices.simulator.phantom import Part, Phantom, Sheet
from modality.devices.simulator.positioning import position
from modality.devices.simulator.subject import Subject


def make_breast(subject: Subject, request: ExposureRequest, pixel_mm: float) -> Phantom:
    if request.view == "SPECIMEN":
        request = replace(request, view="CC")
    pose = position(subject, request)[0]
    grid = Grid.covering(*pose.reach, max(0.2, pixel_mm))
    step = pose.thickness_mm / 16
    heights = pose.bottom + step * (np.arange(16) + 0.5)
    parts = [Part(pose.body, "gland"), Part(pose.body.peeled(1.3), "adipose", "gland")]
    for z, share in zip(heights.tolist(), gland_shares(pose, grid, heights), strict=True):
        parts.append(Part(Sheet(grid, z, share * step), "gland", "adipose"))
    return Phantom(
        parts=tuple(parts),
        thickness_mm=pose.thickness_mm,
        sensor_mm=pose.locate(0, 0, 0.5)[:2],
        support_height_mm=pose.bottom,
        force_n=100,
        mirrored=pose.mirrored,
    )
