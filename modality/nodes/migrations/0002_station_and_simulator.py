from typing import Any

from django.db import migrations


def add_station_and_simulator(apps: Any, schema_editor: Any) -> None:
    apps.get_model("nodes", "Station").objects.create(pk=1)
    apps.get_model("nodes", "Device").objects.create(name="Simulator", driver="simulator")


class Migration(migrations.Migration):
    dependencies = [("nodes", "0001_initial")]
    operations = [migrations.RunPython(add_station_and_simulator, migrations.RunPython.noop)]
