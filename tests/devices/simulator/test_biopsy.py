from dataclasses import replace

import numpy as np
import pytest

from modality.devices.protocol import ExposureRequest, Technique
from modality.devices.simulator.driver import Simulator

COARSE = {"rows": 224, "columns": 176, "stereo_matrix": 512}
PAIR = ExposureRequest(
    exposure="1", laterality="R", view="CC", mode="stereo", technique=Technique(kvp=28, mas=400)
)


def take(simulator, phase, **changes):
    request = replace(PAIR, phase=phase, **changes)
    simulator.arm(request)
    return simulator.collect(request, 0)


@pytest.mark.parametrize("matrix", [512, 1024])
def test_both_matrices_cover_the_same_small_field(matrix):
    frame = take(Simulator(COARSE | {"stereo_matrix": matrix}), "specimen", view="SPECIMEN")
    assert frame.pixels.shape == (1, matrix, matrix)
    assert matrix * frame.acquisition.pixel_mm == pytest.approx(76.8)


def test_lesion_needle_and_marker_meet_in_a_breast_that_stays_still():
    simulator = Simulator(COARSE)
    phases = ("pair", "prefire", "postfire", "postmarker")
    pages = {phase: np.log(take(simulator, phase).pixels.clip(1.0)) for phase in phases}
    for page, angle in enumerate((-15, 15)):
        [lesion] = simulator.ground_truth(PAIR, angle)
        row, column = round(lesion.row), round(lesion.column)
        near = np.s_[page, row - 25 : row + 26, column - 25 : column + 26]
        darker = {phase: (pages["pair"] - pages[phase])[near] for phase in phases[1:]}
        assert darker["postfire"][25, 25] > 1
        assert np.median(darker["prefire"][20:31, 20:31]) < 0.5
        assert np.argwhere(darker["postmarker"] > 1).mean(axis=0) == pytest.approx([25, 25], abs=1)
        # The calcifications were there, and have been taken out.
        assert (darker["postmarker"] - np.median(darker["postmarker"])).min() < -0.2
        far = np.s_[page, 150:350, 20:120]
        assert np.corrcoef(pages["pair"][far].flat, pages["postmarker"][far].flat)[0, 1] > 0.8
