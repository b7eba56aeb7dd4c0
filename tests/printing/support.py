import numpy as np

from modality.printing.models import Film
from tests.support.clinic import ok
from tests.support.mammograms import mammogram
from tests.support.stored import keep

PIXEL_MM = 0.2
COARSE_MM = 1  # for a small page, where the test is not about its pixels
STUDY = "2.25.700"
RAMP = np.linspace(1000, 3000, 500).astype(np.uint16)


def square(label="LCC", shape=(900, 700)):
    """A ramp 100 mm square against the chest wall, on black."""
    pixels = np.zeros(shape, np.uint16)
    pixels[200:700, :500] = RAMP
    return pixels if label[0] == "L" else pixels[:, ::-1].copy()


def stored(label="LCC", pixels=None, **attributes):
    usual = {"StudyInstanceUID": STUDY, "ImagerPixelSpacing": [PIXEL_MM] * 2}
    usual |= {"WindowCenter": 2048, "WindowWidth": 4096, "KVP": 29}
    return keep(mammogram(label, square(label) if pixels is None else pixels, **usual | attributes))


def printer_node(clinic, server, **settings):
    node = clinic.node(server, "print")
    if settings:
        ok(clinic.api.patch(f"/printers/{node}", settings))
    return node


def print_job(clinic, node, *instances, **options):
    return clinic.job("/prints", {"node": node, "instances": instances, **options})


def solid_part(pixels):
    """Rows and columns of what is too thick to be text."""
    lit = pixels > 0
    rows = np.flatnonzero(np.lib.stride_tricks.sliding_window_view(lit, 40, 0).all(2).any(1))
    columns = np.flatnonzero(lit[rows[0] : rows[-1] + 40].all(0))
    return slice(rows[0], rows[-1] + 40), slice(columns[0], columns[-1] + 1)


def again(clinic, job):
    return clinic.job(f"/jobs/{job['id']}/retry")


def film_states():
    return list(Film.objects.values_list("state", flat=True))
