from typing import Any

from django.db import migrations

from modality.accounts import triggers


def install(apps: Any, editor: Any) -> None:
    triggers.install(editor.connection)


def remove(apps: Any, editor: Any) -> None:
    triggers.remove(editor.connection)


class Migration(migrations.Migration):
    dependencies = [("accounts", "0001_initial")]

    operations = [migrations.RunPython(install, remove)]
