"""Write the simulator's table of X-ray spectra and attenuation coefficients.

The two libraries are large and the console does not need them, so run this on its own:

    uv run --no-project --with spekpy --with xraydb scripts/make_spectra.py
"""

import json
import re
from collections.abc import Iterable
from pathlib import Path

import numpy as np
import spekpy
import xraydb
from spekpy.DataTables import MuEnAirData

TABLE = Path(__file__).parents[1] / "modality/devices/simulator/spectra.json"
ANODE_ANGLE_DEG = 16
JOULE_PER_KEV = 1.602177e-16
KVP = range(22, 41)
KEV = np.arange(8.25, 40, 0.5)  # bin centres; nothing softer leaves the filters

# Mass fractions and g/cm3.
MIXTURES = {
    "adipose": ({"H": 0.112, "C": 0.619, "N": 0.017, "O": 0.251, "P": 0.001}, 0.93),
    "gland": ({"H": 0.102, "C": 0.184, "N": 0.032, "O": 0.677, "P": 0.005}, 1.04),
    "air": ({"N": 0.7553, "O": 0.2318, "Ar": 0.0129}, 0.001205),
}
COMPOUNDS = {
    "hydroxyapatite": ("Ca10P6O26H2", 3.16),
    "silicone": ("C2H6OSi", 0.97),
    "pmma": ("C5H8O2", 1.19),
    "polycarbonate": ("C16H14O3", 1.2),
    "Be": ("Be", 1.848),
    "Al": ("Al", 2.699),
    "Se": ("Se", 4.28),
    "Mo": ("Mo", 10.22),
    "Rh": ("Rh", 12.41),
    "Ag": ("Ag", 10.5),
}


def rounded(values: Iterable[float]) -> list[float]:
    return [float(f"{value:.4g}") for value in values]


def attenuation_per_mm() -> dict[str, list[float]]:
    table = {}
    for name, (fractions, density) in MIXTURES.items():
        per_gram = sum(part * xraydb.mu_elam(z, KEV * 1000) for z, part in fractions.items())
        table[name] = rounded(per_gram * density / 10)
    for name, (formula, density) in COMPOUNDS.items():
        table[name] = rounded(xraydb.material_mu(formula, KEV * 1000, density) / 10)
    return table


def photons(target: str, kvp: int) -> list[float]:
    """Unfiltered photons per bin, mm2 and mAs at 1 m."""
    kev, per_cm2 = spekpy.Spek(kvp=kvp, th=ANODE_ANGLE_DEG, dk=0.5, targ=target).get_spectrum(
        diff=False
    )
    return rounded(per_cm2[kev > 8] / 100)


def kerma_per_photon() -> list[float]:
    """Air kerma in mGy for one photon per mm2."""
    cm2_per_g = MuEnAirData("nist_muen_air.dat").get_muen_over_rho_air(KEV)
    return rounded(KEV * JOULE_PER_KEV * cm2_per_g * 1e8)  # cm2/g to mm2/kg, and Gy to mGy


def main() -> None:
    table = {
        "made_with": f"spekpy {spekpy.__version__}, xraydb {xraydb.__version__}",
        "kev": KEV.tolist(),
        "kerma_mgy_per_photon_mm2": kerma_per_photon(),
        "attenuation_per_mm": attenuation_per_mm(),
        "photons": {
            target: {kvp: photons(target, kvp) for kvp in KVP} for target in ("W", "Mo", "Rh")
        },
    }
    text = json.dumps(table, indent=1)
    TABLE.write_text(re.sub(r"\[[^]]*]", lambda row: "".join(row[0].split()), text) + "\n")


if __name__ == "__main__":
    main()
