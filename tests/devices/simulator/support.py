from modality.devices.protocol import ExposureRequest
from modality.devices.simulator import Simulator

SMALL = {"rows": 448, "columns": 352}


def request(laterality="L", view="CC", exposure="one", **more):
    return ExposureRequest(exposure=exposure, laterality=laterality, view=view, **more)


def take(wanted, **settings):
    simulator = Simulator(SMALL | settings)
    simulator.arm(wanted)
    return simulator.collect(wanted, 0)
