import django.core.validators
import django.db.models.deletion
from django.db import migrations, models

import modality.media.models


class Migration(migrations.Migration):
    initial = True

    dependencies = [
        ("jobs", "0001_initial"),
        ("studies", "0001_initial"),
    ]

    operations = [
        migrations.CreateModel(
            name="Drive",
            fields=[
                (
                    "id",
                    models.BigAutoField(
                        auto_created=True, primary_key=True, serialize=False, verbose_name="ID"
                    ),
                ),
                ("name", models.CharField(max_length=64, unique=True)),
                (
                    "device",
                    models.CharField(
                        help_text="A disc writer, such as /dev/sr0.",
                        max_length=1024,
                        validators=[modality.media.models.validate_place],
                    ),
                ),
            ],
            options={
                "ordering": ["name"],
            },
        ),
        migrations.CreateModel(
            name="Folder",
            fields=[
                (
                    "id",
                    models.BigAutoField(
                        auto_created=True, primary_key=True, serialize=False, verbose_name="ID"
                    ),
                ),
                ("name", models.CharField(max_length=64, unique=True)),
                (
                    "path",
                    models.CharField(
                        help_text="On the console's host: a share, or where a stick or disc is mounted.",
                        max_length=1024,
                        validators=[modality.media.models.validate_place],
                    ),
                ),
                (
                    "writable",
                    models.BooleanField(default=True, verbose_name="exports may write here"),
                ),
            ],
            options={
                "ordering": ["name"],
            },
        ),
        migrations.CreateModel(
            name="Assignment",
            fields=[
                (
                    "id",
                    models.BigAutoField(
                        auto_created=True, primary_key=True, serialize=False, verbose_name="ID"
                    ),
                ),
                ("attributes", models.JSONField(help_text="By DICOM keyword.")),
                (
                    "job",
                    models.OneToOneField(
                        on_delete=django.db.models.deletion.CASCADE, related_name="+", to="jobs.job"
                    ),
                ),
            ],
        ),
        migrations.CreateModel(
            name="ExportRule",
            fields=[
                (
                    "id",
                    models.BigAutoField(
                        auto_created=True, primary_key=True, serialize=False, verbose_name="ID"
                    ),
                ),
                (
                    "profile",
                    models.CharField(
                        choices=[
                            ("STD-GEN-CD", "CD (STD-GEN-CD)"),
                            ("STD-GEN-DVD-JPEG", "DVD (STD-GEN-DVD-JPEG)"),
                            ("STD-GEN-USB-JPEG", "USB stick (STD-GEN-USB-JPEG)"),
                        ],
                        default="STD-GEN-CD",
                        max_length=32,
                    ),
                ),
                (
                    "path",
                    models.CharField(
                        blank=True,
                        max_length=255,
                        validators=[modality.media.models.validate_subfolder],
                        verbose_name="subfolder",
                    ),
                ),
                (
                    "for_processing",
                    models.BooleanField(
                        default=True, verbose_name="include raw images and projections"
                    ),
                ),
                (
                    "compress",
                    models.BooleanField(
                        default=False, verbose_name="compress without loss (DVD and USB)"
                    ),
                ),
                (
                    "viewer",
                    models.BooleanField(default=True, verbose_name="add a viewer for web browsers"),
                ),
                (
                    "when",
                    models.CharField(
                        choices=[
                            ("complete", "An exam is completed"),
                            ("receive", "An object is received"),
                        ],
                        default="complete",
                        max_length=16,
                    ),
                ),
                ("enabled", models.BooleanField(default=True)),
                (
                    "folder",
                    models.ForeignKey(
                        on_delete=django.db.models.deletion.PROTECT,
                        related_name="rules",
                        to="media.folder",
                    ),
                ),
            ],
            options={
                "ordering": ["id"],
            },
        ),
        migrations.CreateModel(
            name="Export",
            fields=[
                (
                    "id",
                    models.BigAutoField(
                        auto_created=True, primary_key=True, serialize=False, verbose_name="ID"
                    ),
                ),
                (
                    "profile",
                    models.CharField(
                        choices=[
                            ("STD-GEN-CD", "CD (STD-GEN-CD)"),
                            ("STD-GEN-DVD-JPEG", "DVD (STD-GEN-DVD-JPEG)"),
                            ("STD-GEN-USB-JPEG", "USB stick (STD-GEN-USB-JPEG)"),
                        ],
                        default="STD-GEN-CD",
                        max_length=32,
                    ),
                ),
                (
                    "path",
                    models.CharField(
                        blank=True,
                        max_length=255,
                        validators=[modality.media.models.validate_subfolder],
                        verbose_name="subfolder",
                    ),
                ),
                (
                    "for_processing",
                    models.BooleanField(
                        default=True, verbose_name="include raw images and projections"
                    ),
                ),
                (
                    "compress",
                    models.BooleanField(
                        default=False, verbose_name="compress without loss (DVD and USB)"
                    ),
                ),
                (
                    "viewer",
                    models.BooleanField(default=True, verbose_name="add a viewer for web browsers"),
                ),
                (
                    "format",
                    models.CharField(
                        choices=[
                            ("zip", "ZIP archive"),
                            ("iso", "ISO image"),
                            ("folder", "Folder"),
                            ("disc", "Disc"),
                        ],
                        default="zip",
                        max_length=8,
                    ),
                ),
                (
                    "label",
                    models.CharField(
                        blank=True,
                        max_length=16,
                        validators=[
                            django.core.validators.RegexValidator(
                                "^[A-Z0-9_]*\\Z", "Use only A to Z, digits and underscores."
                            )
                        ],
                    ),
                ),
                ("multi_session", models.BooleanField(default=False)),
                (
                    "drive",
                    models.ForeignKey(
                        blank=True,
                        null=True,
                        on_delete=django.db.models.deletion.SET_NULL,
                        to="media.drive",
                    ),
                ),
                (
                    "instances",
                    models.ManyToManyField(related_name="exports", to="studies.instance"),
                ),
                (
                    "job",
                    models.OneToOneField(
                        on_delete=django.db.models.deletion.CASCADE,
                        related_name="export",
                        to="jobs.job",
                    ),
                ),
                (
                    "rule",
                    models.ForeignKey(
                        blank=True,
                        null=True,
                        on_delete=django.db.models.deletion.SET_NULL,
                        to="media.exportrule",
                    ),
                ),
                (
                    "folder",
                    models.ForeignKey(
                        blank=True,
                        null=True,
                        on_delete=django.db.models.deletion.SET_NULL,
                        to="media.folder",
                    ),
                ),
            ],
            options={
                "ordering": ["-id"],
            },
        ),
    ]
