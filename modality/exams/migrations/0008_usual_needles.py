from typing import Any

from django.db import migrations

# Stroke, aperture and dead space in mm. They are of no real product.
NEEDLES = [
    ("Generic vacuum, standard", 23, 20, 8),
    ("Generic vacuum, short", 23, 12, 6),
    ("Generic core, long throw", 22, 19, 7),
    ("Generic core, short throw", 15, 12, 6),
]
PHASES = ["scout", "pair", "prefire", "postfire", "postbiopsy", "postmarker", "specimen"]


def add_needles_and_protocols(apps: Any, schema_editor: Any) -> None:
    for name, stroke, aperture, dead_space in NEEDLES:
        apps.get_model("exams", "Needle").objects.create(
            name=name, stroke_mm=stroke, aperture_mm=aperture, dead_space_mm=dead_space
        )
    for laterality, side in (("R", "right"), ("L", "left")):
        protocol = apps.get_model("exams", "Protocol").objects.create(
            name=f"Stereotactic biopsy, {side}", procedure_codes=[f"BIOPSY-{laterality}"]
        )
        for position, phase in enumerate(PHASES, start=1):
            protocol.views.create(
                position=position,
                laterality=laterality,
                view="SPECIMEN" if phase == "specimen" else "CC",
                mode="stereo",
                phase=phase,
            )


class Migration(migrations.Migration):
    dependencies = [("exams", "0007_tomosynthesis_protocols")]
    operations = [migrations.RunPython(add_needles_and_protocols, migrations.RunPython.noop)]
