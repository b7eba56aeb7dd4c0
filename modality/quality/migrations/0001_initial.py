import django.core.validators
import django.db.models.deletion
from django.db import migrations, models

import modality.quality.checks.table


class Migration(migrations.Migration):
    initial = True

    dependencies = [
        ("exams", "0001_initial"),
        ("jobs", "0001_initial"),
        ("nodes", "0001_initial"),
    ]

    operations = [
        migrations.CreateModel(
            name="DisplayCheck",
            fields=[
                (
                    "id",
                    models.BigAutoField(
                        auto_created=True, primary_key=True, serialize=False, verbose_name="ID"
                    ),
                ),
                ("display", models.CharField(db_index=True, max_length=64)),
                (
                    "luminances",
                    models.JSONField(help_text="cd/m² at each grey level, without ambient light."),
                ),
                (
                    "ambient",
                    models.FloatField(
                        default=0, validators=[django.core.validators.MinValueValidator(0)]
                    ),
                ),
                (
                    "tolerance_percent",
                    models.FloatField(
                        default=10.0,
                        validators=[
                            django.core.validators.MinValueValidator(1),
                            django.core.validators.MaxValueValidator(50),
                        ],
                    ),
                ),
                (
                    "patterns",
                    models.CharField(
                        choices=[
                            ("not_viewed", "Not viewed"),
                            ("good", "All details visible"),
                            ("poor", "Details missing"),
                        ],
                        default="not_viewed",
                        max_length=16,
                    ),
                ),
                ("checked_by", models.CharField(max_length=150)),
                ("checked_at", models.DateTimeField(auto_now_add=True)),
            ],
            options={
                "ordering": ["-id"],
            },
        ),
        migrations.CreateModel(
            name="Run",
            fields=[
                (
                    "exam",
                    models.OneToOneField(
                        on_delete=django.db.models.deletion.CASCADE,
                        primary_key=True,
                        related_name="+",
                        serialize=False,
                        to="exams.exam",
                    ),
                ),
                (
                    "task",
                    models.CharField(
                        choices=modality.quality.checks.table.task_choices, max_length=32
                    ),
                ),
                (
                    "outcome",
                    models.CharField(
                        blank=True,
                        choices=[
                            ("passed", "Passed"),
                            ("failed", "Failed"),
                            ("invalid", "Invalid"),
                        ],
                        max_length=8,
                    ),
                ),
                ("problem", models.TextField(blank=True)),
                (
                    "results",
                    models.JSONField(
                        blank=True, default=list, help_text="With the limits of the day."
                    ),
                ),
                (
                    "calibration",
                    models.OneToOneField(
                        blank=True,
                        null=True,
                        on_delete=django.db.models.deletion.PROTECT,
                        related_name="run",
                        to="nodes.calibration",
                    ),
                ),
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
            ],
            options={
                "ordering": ["-exam_id"],
            },
        ),
        migrations.CreateModel(
            name="Interval",
            fields=[
                (
                    "id",
                    models.BigAutoField(
                        auto_created=True, primary_key=True, serialize=False, verbose_name="ID"
                    ),
                ),
                (
                    "task",
                    models.CharField(
                        choices=modality.quality.checks.table.task_choices, max_length=32
                    ),
                ),
                ("days", models.PositiveIntegerField(help_text="With 0 the task is never due.")),
                (
                    "device",
                    models.ForeignKey(
                        on_delete=django.db.models.deletion.CASCADE,
                        related_name="+",
                        to="nodes.device",
                    ),
                ),
            ],
            options={
                "verbose_name": "QC interval",
                "constraints": [
                    models.UniqueConstraint(fields=("device", "task"), name="one_qc_interval")
                ],
            },
        ),
        migrations.CreateModel(
            name="Limit",
            fields=[
                (
                    "id",
                    models.BigAutoField(
                        auto_created=True, primary_key=True, serialize=False, verbose_name="ID"
                    ),
                ),
                (
                    "measure",
                    models.CharField(
                        choices=modality.quality.checks.table.measure_choices, max_length=32
                    ),
                ),
                (
                    "low",
                    models.FloatField(blank=True, null=True, verbose_name="lowest that passes"),
                ),
                (
                    "high",
                    models.FloatField(blank=True, null=True, verbose_name="highest that passes"),
                ),
                (
                    "device",
                    models.ForeignKey(
                        on_delete=django.db.models.deletion.CASCADE,
                        related_name="+",
                        to="nodes.device",
                    ),
                ),
            ],
            options={
                "verbose_name": "QC limit",
                "constraints": [
                    models.UniqueConstraint(fields=("device", "measure"), name="one_qc_limit")
                ],
            },
        ),
    ]
