from typing import Any

from django.db import migrations

SCREENING = ["R CC", "L CC", "R MLO", "L MLO"]
DISPLACED = [f"{view} ID" for view in SCREENING]
# Name, procedure code, views, and what all of those views share.
PROTOCOLS: list[tuple[str, str, list[str], dict[str, Any]]] = [
    ("Screening", "SCREEN", SCREENING, {}),
    ("Screening with implants", "SCREEN-ID", SCREENING + DISPLACED, {"implant": True}),
    ("Diagnostic, right", "DIAG-R", ["R CC", "R MLO", "R ML"], {}),
    ("Diagnostic, left", "DIAG-L", ["L CC", "L MLO", "L ML"], {}),
    ("Diagnostic, both", "DIAG-B", [*SCREENING, "R ML", "L ML"], {}),
    ("Screening, tomosynthesis", "SCREEN-TOMO", SCREENING, {"mode": "tomo"}),
    ("Screening, 2D and tomosynthesis", "SCREEN-COMBO", SCREENING, {"mode": "combo"}),
]
PHASES = ["scout", "pair", "prefire", "postfire", "postbiopsy", "postmarker", "specimen"]
# Stroke, aperture and dead space in mm. They are of no real product.
NEEDLES = [
    ("Generic vacuum, standard", 23, 20, 8),
    ("Generic vacuum, short", 23, 12, 6),
    ("Generic core, long throw", 22, 19, 7),
    ("Generic core, short throw", 15, 12, 6),
]


def add_protocols(apps: Any, schema_editor: Any) -> None:
    protocols = apps.get_model("exams", "Protocol").objects
    for name, code, views, shared in PROTOCOLS:
        protocol = protocols.create(name=name, procedure_codes=[code], is_default=code == "SCREEN")
        for position, text in enumerate(views, start=1):
            laterality, view, *modifiers = text.split()
            protocol.views.create(
                position=position, laterality=laterality, view=view, modifiers=modifiers, **shared
            )
    for laterality, side in (("R", "right"), ("L", "left")):
        protocol = protocols.create(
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


def add_needles(apps: Any, schema_editor: Any) -> None:
    for name, stroke, aperture, dead_space in NEEDLES:
        apps.get_model("exams", "Needle").objects.create(
            name=name, stroke_mm=stroke, aperture_mm=aperture, dead_space_mm=dead_space
        )


class Migration(migrations.Migration):
    dependencies = [("exams", "0001_initial")]
    operations = [
        migrations.RunPython(add_protocols, migrations.RunPython.noop),
        migrations.RunPython(add_needles, migrations.RunPython.noop),
    ]
