from typing import Any

from django.db import migrations

SCREENING = ["R CC", "L CC", "R MLO", "L MLO"]
PROTOCOLS = [
    ("Screening", "SCREEN", SCREENING),
    ("Screening with implants", "SCREEN-ID", SCREENING + [f"{view} ID" for view in SCREENING]),
    ("Diagnostic, right", "DIAG-R", ["R CC", "R MLO", "R ML"]),
    ("Diagnostic, left", "DIAG-L", ["L CC", "L MLO", "L ML"]),
    ("Diagnostic, both", "DIAG-B", [*SCREENING, "R ML", "L ML"]),
]


def add_protocols(apps: Any, schema_editor: Any) -> None:
    for name, code, views in PROTOCOLS:
        protocol = apps.get_model("exams", "Protocol").objects.create(
            name=name, procedure_codes=[code], is_default=code == "SCREEN"
        )
        for position, text in enumerate(views, start=1):
            laterality, view, *modifiers = text.split()
            protocol.views.create(
                position=position,
                laterality=laterality,
                view=view,
                modifiers=modifiers,
                implant=code == "SCREEN-ID",
            )


class Migration(migrations.Migration):
    dependencies = [("exams", "0001_initial")]
    operations = [migrations.RunPython(add_protocols, migrations.RunPython.noop)]
