import uuid

import django.core.validators
import django.db.models.deletion
from django.db import migrations, models

import modality.films.models


class Migration(migrations.Migration):
    initial = True

    dependencies = [
        ("jobs", "0001_initial"),
        ("nodes", "0001_initial"),
        ("studies", "0001_initial"),
    ]

    operations = [
        migrations.CreateModel(
            name="CadSettings",
            fields=[
                (
                    "id",
                    models.BigAutoField(
                        auto_created=True, primary_key=True, serialize=False, verbose_name="ID"
                    ),
                ),
                (
                    "detector",
                    models.CharField(
                        choices=modality.films.models.detector_choices,
                        default="builtin",
                        max_length=64,
                    ),
                ),
                (
                    "mode",
                    models.CharField(
                        choices=[
                            (
                                "full",
                                "Full: operating points, composite features, measurements and landmarks",
                            ),
                            ("basic", "Basic: the marks of one operating point"),
                        ],
                        default="full",
                        max_length=8,
                    ),
                ),
                (
                    "operating_point",
                    models.PositiveSmallIntegerField(
                        default=1, help_text="0 gives the fewest marks, 2 the most."
                    ),
                ),
                (
                    "by_rule",
                    models.BooleanField(
                        default=False,
                        help_text="Research use only. Without this, such rules only pass on reports that exist.",
                        verbose_name="rules for CAD reports run the detector",
                    ),
                ),
                (
                    "quiet_s",
                    models.PositiveIntegerField(
                        default=10,
                        validators=[django.core.validators.MaxValueValidator(3600)],
                        verbose_name="wait for a study's further images (s)",
                    ),
                ),
            ],
            options={
                "verbose_name": "CAD settings",
                "verbose_name_plural": "CAD settings",
            },
        ),
        migrations.CreateModel(
            name="CadRun",
            fields=[
                (
                    "id",
                    models.BigAutoField(
                        auto_created=True, primary_key=True, serialize=False, verbose_name="ID"
                    ),
                ),
                (
                    "moments",
                    models.JSONField(default=list, help_text="Whose rules route its report."),
                ),
                (
                    "due_at",
                    models.DateTimeField(
                        blank=True,
                        db_index=True,
                        help_text="Set while more images may join it.",
                        null=True,
                    ),
                ),
                ("outcome", models.CharField(blank=True, max_length=16)),
                ("problems", models.JSONField(default=list)),
                ("images", models.ManyToManyField(related_name="cad_runs", to="studies.instance")),
                (
                    "job",
                    models.ForeignKey(
                        blank=True,
                        null=True,
                        on_delete=django.db.models.deletion.SET_NULL,
                        related_name="+",
                        to="jobs.job",
                    ),
                ),
                (
                    "report",
                    models.ForeignKey(
                        blank=True,
                        null=True,
                        on_delete=django.db.models.deletion.SET_NULL,
                        related_name="+",
                        to="studies.instance",
                    ),
                ),
                (
                    "study",
                    models.ForeignKey(
                        on_delete=django.db.models.deletion.CASCADE,
                        related_name="cad_runs",
                        to="studies.study",
                    ),
                ),
            ],
            options={
                "ordering": ["id"],
            },
        ),
        migrations.CreateModel(
            name="Case",
            fields=[
                (
                    "id",
                    models.BigAutoField(
                        auto_created=True, primary_key=True, serialize=False, verbose_name="ID"
                    ),
                ),
                ("barcode", models.CharField(db_index=True, max_length=64)),
                (
                    "order_data",
                    models.JSONField(blank=True, help_text="Null until it is paired.", null=True),
                ),
                (
                    "looked_up",
                    models.BooleanField(
                        default=False, help_text="It joins a study made elsewhere."
                    ),
                ),
                ("study_id", models.TextField(blank=True)),
                ("study_date", models.DateField(blank=True, null=True)),
                ("study_time", models.TimeField(blank=True, null=True)),
                ("description", models.TextField(blank=True)),
                ("film_date", models.DateField(blank=True, null=True)),
                ("cad", models.BooleanField(default=False)),
                (
                    "confirmed",
                    models.BooleanField(
                        default=False, help_text="Its labels and turns, as they are."
                    ),
                ),
                ("revision", models.PositiveIntegerField(default=0)),
                ("created_at", models.DateTimeField(auto_now_add=True)),
                (
                    "job",
                    models.ForeignKey(
                        blank=True,
                        null=True,
                        on_delete=django.db.models.deletion.SET_NULL,
                        related_name="+",
                        to="jobs.job",
                    ),
                ),
                (
                    "stored_in",
                    models.ForeignKey(
                        blank=True,
                        null=True,
                        on_delete=django.db.models.deletion.CASCADE,
                        related_name="film_cases",
                        to="studies.study",
                    ),
                ),
            ],
            options={
                "ordering": ["-id"],
            },
        ),
        migrations.CreateModel(
            name="Film",
            fields=[
                (
                    "id",
                    models.BigAutoField(
                        auto_created=True, primary_key=True, serialize=False, verbose_name="ID"
                    ),
                ),
                ("key", models.UUIDField(default=uuid.uuid4)),
                (
                    "source",
                    models.CharField(
                        help_text="The upload or page that it was read from.", max_length=64
                    ),
                ),
                ("rows", models.PositiveIntegerField()),
                ("columns", models.PositiveIntegerField()),
                ("pixel_mm", models.FloatField(blank=True, null=True)),
                ("taken_on", models.DateField(blank=True, null=True)),
                ("lossy_ratio", models.FloatField(blank=True, null=True)),
                ("lossy_method", models.CharField(blank=True, max_length=16)),
                (
                    "box",
                    models.JSONField(help_text="Top, left, bottom and right of the proposed crop."),
                ),
                ("chest_wall", models.CharField(blank=True, max_length=8)),
                ("head", models.CharField(blank=True, max_length=8)),
                ("laterality", models.CharField(blank=True, max_length=1)),
                ("view", models.CharField(blank=True, max_length=16)),
                ("modifiers", models.JSONField(blank=True, default=list)),
                ("rotation", models.PositiveSmallIntegerField(default=0)),
                ("flip", models.BooleanField(default=False)),
                ("invert", models.BooleanField(default=False)),
                ("crop", models.BooleanField(default=True)),
                (
                    "case",
                    models.ForeignKey(
                        on_delete=django.db.models.deletion.CASCADE,
                        related_name="films",
                        to="films.case",
                    ),
                ),
                (
                    "instance",
                    models.OneToOneField(
                        blank=True,
                        null=True,
                        on_delete=django.db.models.deletion.SET_NULL,
                        related_name="digitized",
                        to="studies.instance",
                    ),
                ),
                (
                    "scanner",
                    models.ForeignKey(
                        blank=True,
                        null=True,
                        on_delete=django.db.models.deletion.SET_NULL,
                        related_name="+",
                        to="nodes.device",
                    ),
                ),
            ],
            options={
                "ordering": ["id"],
            },
        ),
        migrations.AddConstraint(
            model_name="case",
            constraint=models.UniqueConstraint(
                condition=models.Q(("stored_in", None), models.Q(("barcode", ""), _negated=True)),
                fields=("barcode",),
                name="one_open_case_per_barcode",
            ),
        ),
        migrations.AddConstraint(
            model_name="film",
            constraint=models.UniqueConstraint(fields=("case", "source"), name="one_film_a_source"),
        ),
    ]
