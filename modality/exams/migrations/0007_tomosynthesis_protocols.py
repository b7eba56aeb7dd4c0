from typing import Any

from django.db import migrations

VIEWS = [("R", "CC"), ("L", "CC"), ("R", "MLO"), ("L", "MLO")]
PROTOCOLS = [
    ("Screening, tomosynthesis", "SCREEN-TOMO", "tomo"),
    ("Screening, 2D and tomosynthesis", "SCREEN-COMBO", "combo"),
]


def add_protocols(apps: Any, schema_editor: Any) -> None:
    for name, code, mode in PROTOCOLS:
        protocols = apps.get_model("exams", "Protocol").objects
        protocol = protocols.create(name=name, procedure_codes=[code])
        for position, (laterality, view) in enumerate(VIEWS, start=1):
            protocol.views.create(position=position, laterality=laterality, view=view, mode=mode)


class Migration(migrations.Migration):
    dependencies = [("exams", "0006_biopsy")]
    operations = [migrations.RunPython(add_protocols, migrations.RunPython.noop)]
