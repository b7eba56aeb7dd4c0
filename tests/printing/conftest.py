import pytest

from tests.printing.support import COARSE_MM, printer_node
from tests.support.printers import StrictPrinter


@pytest.fixture
def strict(clinic):
    def start(*classes, settings=(), **script):
        printer = clinic.serve(StrictPrinter(*classes, **script))
        printer.node = printer_node(clinic, printer, **{"pixel_mm": COARSE_MM} | dict(settings))
        return printer

    return start
