from django.db import migrations


class Migration(migrations.Migration):
    initial = True

    dependencies = [
        ("nodes", "0001_initial"),
    ]

    operations = [
        migrations.CreateModel(
            name="Health",
            fields=[],
            options={
                "verbose_name_plural": "health",
                "proxy": True,
                "default_permissions": (),
                "indexes": [],
                "constraints": [],
            },
            bases=("nodes.station",),
        ),
        migrations.CreateModel(
            name="SettingsFile",
            fields=[],
            options={
                "verbose_name_plural": "settings file",
                "proxy": True,
                "default_permissions": (),
                "indexes": [],
                "constraints": [],
            },
            bases=("nodes.station",),
        ),
    ]
