import csv
import math
from importlib.metadata import EntryPoint, EntryPoints

import cv2
import numpy as np
import pytest

from modality.imaging import cad
from modality.imaging.cad import registry
from tests.support.lesions import with_lesions

TURNS = [(quarters, mirrored) for quarters in range(4) for mirrored in (False, True)]
EDGES = {"top": np.s_[0], "bottom": np.s_[-1], "left": np.s_[:, 0], "right": np.s_[:, -1]}


@pytest.fixture(scope="module")
def detector():
    return cad.open_detector()


def best(analysis, kind):
    return next(finding for finding in analysis.findings if finding.kind == kind)


def encloses(outline, point):
    return cv2.pointPolygonTest(np.float32(outline), tuple(map(float, point)), False) >= 0


def assert_marked(analysis, truth, pixel_mm):
    assert analysis.succeeded == cad.KINDS
    for kind, place in truth.items():
        assert math.dist(best(analysis, kind).centre, place) * pixel_mm < 4
        assert best(analysis, kind).operating_point == 0


@pytest.mark.parametrize(("quarters", "mirrored"), TURNS)
def test_marks_and_landmarks_stay_on_their_tissue_however_it_is_stored(
    detector, quarters, mirrored
):
    pixels, pixel_mm, truth = with_lesions()

    def turned(image):
        return np.rot90(image[:, ::-1] if mirrored else image, quarters)

    rows, columns = map(turned, np.indices(pixels.shape))
    analysis = detector.analyse(turned(pixels), pixel_mm, view="MLO")
    moved = {
        kind: np.argwhere((rows == round(row)) & (columns == round(column)))[0]
        for kind, (row, column) in truth.items()
    }
    assert_marked(analysis, moved, pixel_mm)
    assert not columns[EDGES[analysis.anatomy.chest_wall]].any()
    assert not rows[EDGES[analysis.anatomy.head]].any()
    farthest = np.flatnonzero(pixels.any(axis=0))[-1]
    assert (farthest - columns[*map(round, analysis.anatomy.nipple)]) * pixel_mm < 5


@pytest.mark.parametrize("pixel_mm", [0.07, 0.2])
def test_any_pixel_size_gives_the_same_millimetres(detector, pixel_mm):
    case = with_lesions()
    zoom = case.pixel_mm / pixel_mm
    pixels = cv2.resize(case.pixels, None, fx=zoom, fy=zoom, interpolation=cv2.INTER_CUBIC)
    analysis = detector.analyse(pixels, pixel_mm)
    assert_marked(analysis, {k: np.multiply(p, zoom) for k, p in case.truth.items()}, pixel_mm)
    assert best(analysis, "mass").long_axis_mm == pytest.approx(17, abs=4)


@pytest.mark.parametrize(
    "shown",
    [
        lambda level: (255 * level).astype(np.uint8),
        lambda level: (255 * level**3).astype(np.uint8),
        lambda level: (30_000 * level - 20_000).astype(np.int16),
        lambda level: level / 1000,
    ],
    ids=["8 bits", "steep window", "signed", "fractions"],
)
def test_any_grey_scale_serves(detector, shown):
    pixels, pixel_mm, truth = with_lesions()
    assert_marked(detector.analyse(shown(pixels / pixels.max()), pixel_mm), truth, pixel_mm)


def test_findings_are_described_and_ranked(detector):
    pixels, pixel_mm, truth = with_lesions()
    analysis = detector.analyse(pixels, pixel_mm)
    scores = [finding.score for finding in analysis.findings]
    assert scores == sorted(scores, reverse=True)
    assert 0 <= scores[-1] < scores[0] <= 1
    assert 2 <= len(analysis.marks) < len(analysis.findings) / 2
    for finding in analysis.findings:
        assert encloses(finding.outline, finding.centre)
        length_mm = math.dist(*finding.long_axis) * pixel_mm
        assert finding.long_axis_mm == pytest.approx(length_mm, abs=0.1)
        assert bool(finding.calcifications) == (finding.kind == "calcifications")
    cluster = best(analysis, "calcifications")
    assert len(cluster.calcifications) >= 5
    for speck in cluster.calcifications:
        assert math.dist(speck.centre, truth["calcifications"]) * pixel_mm < 8
        assert encloses(speck.outline, speck.centre)
        assert encloses(cluster.outline, speck.centre)


def test_the_two_views_of_each_lesion_are_joined(detector):
    analyses = {
        view: detector.analyse(*with_lesions(view)[:2], view=view) for view in ("CC", "MLO")
    }
    joined = [dict(composite.findings) for composite in cad.pair(analyses)]
    for kind in cad.KINDS:
        assert {view: best(analysis, kind) for view, analysis in analyses.items()} in joined
    assert analyses["MLO"].anatomy.pectoral
    assert not analyses["CC"].anatomy.pectoral


def test_coarse_pixels_fail_for_calcifications_alone(detector):
    pixels, pixel_mm, _ = with_lesions()
    analysis = detector.analyse(pixels[::3, ::3], 3 * pixel_mm)
    assert analysis.succeeded == ("mass",)
    assert "too coarse" in analysis.failures[0].reason
    assert {finding.kind for finding in analysis.marks} == {"mass"}


@pytest.mark.parametrize(
    ("image", "pixel_mm", "cause"),
    [
        (np.zeros((500, 500)), 0.2, "No breast"),
        (np.full((500, 500), 900, np.uint16), 0.2, "No breast"),
        (np.eye(500), 0.2, "No breast"),
        (np.full((500, 500), np.nan), 0.2, "not numbers"),
        (np.ones((500, 500, 3)), 0.2, "one grey image"),
        (np.ones((0, 0)), 0.2, "Check the pixel size"),
        (np.ones((700, 500)), 1, "Check the pixel size"),
        (np.ones((500, 500)), math.nan, "pixel size must be"),
    ],
)
def test_what_is_no_mammogram_fails_with_the_cause(detector, image, pixel_mm, cause):
    analysis = detector.analyse(image, pixel_mm)
    assert (analysis.anatomy, analysis.findings, analysis.succeeded) == (None, (), ())
    assert all(cause in failure.reason for failure in analysis.failures)
    with pytest.raises(cad.CadError, match=cause):
        cad.anatomy(image, pixel_mm)


@pytest.mark.parametrize("radius", [105, 150, 400, 650])
@pytest.mark.parametrize("noise", [0, 5])
def test_a_plain_shape_is_analysed_without_sure_marks_of_calcifications(detector, radius, noise):
    image = cv2.circle(np.zeros((600, 600), np.float32), (50, 300), radius, 200, -1)
    image += np.random.default_rng(radius).normal(0, noise, image.shape)
    analysis = detector.analyse(image, 0.2)
    assert all(0 <= finding.score <= 1 for finding in analysis.findings)
    assert not [each for each in analysis.marks if each.calcifications and each.shows_at(0)]


def test_the_saved_model_marks_the_films_that_it_was_fitted_to(detector, test_data):
    """This notices features and model drifting apart. It does not measure performance."""
    with (test_data / "mias" / "truth.csv").open() as file:
        labels = list(csv.DictReader(file))

    def marks(label):
        film = cv2.imread(str(test_data / "mias" / f"{label['film']}.png"), cv2.IMREAD_GRAYSCALE)
        return detector.analyse(film, 0.2).marks

    def hit(label):
        kind = "calcifications" if label["finding"] == "CALC" else "mass"
        place = float(label["row"]), float(label["column"])
        near = [
            each for each in marks(label) if math.dist(each.centre, place) <= int(label["radius"])
        ]
        return any(each.kind == kind for each in near)

    lesions = [label for label in labels if label["radius"]][::3]
    normals = [label for label in labels if label["finding"] == "NORM"][::8]
    assert np.mean([hit(label) for label in lesions]) >= 0.7
    assert np.mean([len(marks(label)) for label in normals]) <= 4


def test_another_package_can_add_a_detector(monkeypatch):
    entries = EntryPoints(
        EntryPoint(name, value, registry.GROUP)
        for name, value in {"other": "fractions:Fraction", "broken": "not_installed:Cad"}.items()
    )
    monkeypatch.setattr(registry, "entry_points", entries.select)
    assert type(cad.open_detector("other")).__name__ == "Fraction"
    with pytest.raises(cad.CadError, match=r"cannot be loaded.*not_installed"):
        cad.open_detector("broken")
    with pytest.raises(cad.CadError, match="use broken, other"):
        cad.open_detector("missing")
