import django.core.validators
import django.db.models.deletion
from django.conf import settings
from django.db import migrations, models

import modality.exams.models.view
import modality.nodes.validators


class Migration(migrations.Migration):
    initial = True

    dependencies = [
        ("jobs", "0001_initial"),
        ("nodes", "0001_initial"),
        ("studies", "0001_initial"),
        ("worklist", "0001_initial"),
        migrations.swappable_dependency(settings.AUTH_USER_MODEL),
    ]

    operations = [
        migrations.CreateModel(
            name="Needle",
            fields=[
                (
                    "id",
                    models.BigAutoField(
                        auto_created=True, primary_key=True, serialize=False, verbose_name="ID"
                    ),
                ),
                ("name", models.CharField(max_length=64, unique=True)),
                (
                    "stroke_mm",
                    models.FloatField(
                        help_text="How far firing moves the tip.",
                        validators=[
                            django.core.validators.MinValueValidator(0),
                            django.core.validators.MaxValueValidator(100),
                        ],
                        verbose_name="stroke (mm)",
                    ),
                ),
                (
                    "aperture_mm",
                    models.FloatField(
                        validators=[
                            django.core.validators.MinValueValidator(0),
                            django.core.validators.MaxValueValidator(100),
                        ],
                        verbose_name="aperture (mm)",
                    ),
                ),
                (
                    "dead_space_mm",
                    models.FloatField(
                        help_text="From the aperture to the tip.",
                        validators=[
                            django.core.validators.MinValueValidator(0),
                            django.core.validators.MaxValueValidator(100),
                        ],
                        verbose_name="dead space (mm)",
                    ),
                ),
                (
                    "least_margin_mm",
                    models.FloatField(
                        default=4,
                        help_text="A target that brings the fired tip nearer to the support is refused.",
                        validators=[
                            django.core.validators.MinValueValidator(0),
                            django.core.validators.MaxValueValidator(100),
                        ],
                        verbose_name="least stroke margin (mm)",
                    ),
                ),
                (
                    "least_skin_mm",
                    models.FloatField(
                        default=2,
                        help_text="A target that brings the aperture nearer to the skin is refused.",
                        validators=[
                            django.core.validators.MinValueValidator(0),
                            django.core.validators.MaxValueValidator(100),
                        ],
                        verbose_name="least distance to the skin (mm)",
                    ),
                ),
            ],
            options={
                "ordering": ["id"],
            },
        ),
        migrations.CreateModel(
            name="Protocol",
            fields=[
                (
                    "id",
                    models.BigAutoField(
                        auto_created=True, primary_key=True, serialize=False, verbose_name="ID"
                    ),
                ),
                (
                    "name",
                    models.CharField(
                        max_length=64,
                        unique=True,
                        validators=[modality.nodes.validators.Fits("ProtocolName")],
                    ),
                ),
                (
                    "procedure_codes",
                    models.JSONField(
                        blank=True,
                        default=list,
                        help_text="Code values of the protocols or procedures, as the RIS sends them.",
                    ),
                ),
                (
                    "is_default",
                    models.BooleanField(
                        default=False,
                        help_text="Used when no code matches.",
                        verbose_name="default",
                    ),
                ),
            ],
            options={
                "ordering": ["id"],
            },
        ),
        migrations.CreateModel(
            name="Exam",
            fields=[
                (
                    "id",
                    models.BigAutoField(
                        auto_created=True, primary_key=True, serialize=False, verbose_name="ID"
                    ),
                ),
                ("order_data", models.JSONField(editable=False)),
                ("patient_name", models.TextField(blank=True)),
                ("patient_id", models.TextField(blank=True, db_index=True)),
                ("issuer", models.TextField(blank=True)),
                ("birth_date", models.DateField(blank=True, null=True)),
                ("sex", models.CharField(blank=True, max_length=16)),
                ("accession", models.TextField(blank=True)),
                ("study_uid", models.CharField(db_index=True, max_length=64)),
                (
                    "state",
                    models.CharField(
                        choices=[
                            ("in_progress", "In Progress"),
                            ("closing", "Closing"),
                            ("completed", "Completed"),
                            ("discontinued", "Discontinued"),
                        ],
                        db_index=True,
                        default="in_progress",
                        max_length=16,
                    ),
                ),
                (
                    "purpose",
                    models.CharField(
                        choices=[("clinical", "Clinical"), ("qc", "Quality control")],
                        default="clinical",
                        max_length=8,
                    ),
                ),
                ("operator_name", models.TextField(blank=True)),
                ("second_operator", models.TextField(blank=True, default="")),
                ("protocol_name", models.CharField(max_length=64)),
                ("implant", models.BooleanField(default=False)),
                ("identity_confirmed", models.BooleanField(default=False)),
                ("comments", models.TextField(blank=True)),
                ("warnings", models.JSONField(blank=True, default=list)),
                ("study_id", models.CharField(max_length=16)),
                ("study_started_at", models.DateTimeField()),
                ("study_description", models.CharField(max_length=64)),
                ("as_requested", models.BooleanField(default=True)),
                ("step_uid", models.CharField(max_length=64, unique=True)),
                ("step_id", models.CharField(max_length=16)),
                ("started_at", models.DateTimeField()),
                ("ended_at", models.DateTimeField(blank=True, null=True)),
                ("discontinued_reason", models.CharField(blank=True, max_length=16)),
                (
                    "disowned",
                    models.BooleanField(
                        default=False,
                        help_text="Found to be another patient's after the step had closed.",
                    ),
                ),
                (
                    "device",
                    models.ForeignKey(
                        on_delete=django.db.models.deletion.PROTECT,
                        related_name="exams",
                        to="nodes.device",
                    ),
                ),
                (
                    "operator",
                    models.ForeignKey(
                        blank=True,
                        null=True,
                        on_delete=django.db.models.deletion.SET_NULL,
                        related_name="+",
                        to=settings.AUTH_USER_MODEL,
                    ),
                ),
                (
                    "worklist_item",
                    models.ForeignKey(
                        blank=True,
                        null=True,
                        on_delete=django.db.models.deletion.SET_NULL,
                        related_name="exams",
                        to="worklist.worklistitem",
                    ),
                ),
                (
                    "protocol",
                    models.ForeignKey(
                        blank=True,
                        null=True,
                        on_delete=django.db.models.deletion.SET_NULL,
                        related_name="+",
                        to="exams.protocol",
                    ),
                ),
            ],
            options={
                "ordering": ["-id"],
            },
        ),
        migrations.CreateModel(
            name="PlannedView",
            fields=[
                (
                    "id",
                    models.BigAutoField(
                        auto_created=True, primary_key=True, serialize=False, verbose_name="ID"
                    ),
                ),
                (
                    "laterality",
                    models.CharField(
                        choices=[("R", "Right"), ("L", "Left"), ("B", "Both")], max_length=1
                    ),
                ),
                (
                    "view",
                    models.CharField(
                        choices=modality.exams.models.view.view_choices, max_length=16
                    ),
                ),
                ("modifiers", models.JSONField(blank=True, default=list)),
                ("partial_sections", models.JSONField(blank=True, default=list)),
                ("implant", models.BooleanField(default=False)),
                (
                    "mode",
                    models.CharField(
                        choices=[
                            ("2d", "2D"),
                            ("tomo", "Tomosynthesis"),
                            ("combo", "2D and tomosynthesis"),
                            ("stereo", "Stereotactic"),
                        ],
                        default="2d",
                        max_length=8,
                    ),
                ),
                (
                    "phase",
                    models.CharField(blank=True, help_text="The step of a biopsy.", max_length=16),
                ),
                (
                    "test_object",
                    models.JSONField(blank=True, help_text="Only in a QC exam.", null=True),
                ),
                (
                    "exam",
                    models.ForeignKey(
                        on_delete=django.db.models.deletion.CASCADE,
                        related_name="planned_views",
                        to="exams.exam",
                    ),
                ),
            ],
            options={
                "ordering": ["id"],
            },
        ),
        migrations.CreateModel(
            name="Exposure",
            fields=[
                (
                    "id",
                    models.BigAutoField(
                        auto_created=True, primary_key=True, serialize=False, verbose_name="ID"
                    ),
                ),
                (
                    "laterality",
                    models.CharField(
                        choices=[("R", "Right"), ("L", "Left"), ("B", "Both")], max_length=1
                    ),
                ),
                (
                    "view",
                    models.CharField(
                        choices=modality.exams.models.view.view_choices, max_length=16
                    ),
                ),
                ("modifiers", models.JSONField(blank=True, default=list)),
                ("partial_sections", models.JSONField(blank=True, default=list)),
                ("implant", models.BooleanField(default=False)),
                (
                    "mode",
                    models.CharField(
                        choices=[
                            ("2d", "2D"),
                            ("tomo", "Tomosynthesis"),
                            ("combo", "2D and tomosynthesis"),
                            ("stereo", "Stereotactic"),
                        ],
                        default="2d",
                        max_length=8,
                    ),
                ),
                (
                    "phase",
                    models.CharField(blank=True, help_text="The step of a biopsy.", max_length=16),
                ),
                (
                    "state",
                    models.CharField(
                        choices=[
                            ("requested", "Requested"),
                            ("armed", "Armed"),
                            ("acquired", "Acquired"),
                            ("stored", "Stored"),
                            ("failed", "Failed"),
                            ("cancelled", "Cancelled"),
                            ("abandoned", "Abandoned"),
                        ],
                        db_index=True,
                        default="requested",
                        max_length=16,
                    ),
                ),
                ("error", models.TextField(blank=True)),
                ("token", models.CharField(max_length=64, unique=True)),
                (
                    "uid",
                    models.CharField(
                        db_index=True, max_length=64, verbose_name="irradiation event UID"
                    ),
                ),
                ("number", models.PositiveIntegerField()),
                (
                    "technique",
                    models.JSONField(blank=True, help_text="Empty if automatic.", null=True),
                ),
                ("operator_name", models.TextField(blank=True)),
                ("second_operator", models.TextField(blank=True, default="")),
                ("comments", models.TextField(blank=True, help_text="Written into the images.")),
                (
                    "note",
                    models.TextField(
                        blank=True, help_text="Added afterwards, and reported with the step."
                    ),
                ),
                ("armed_at", models.DateTimeField(blank=True, null=True)),
                ("exposed_at", models.DateTimeField(blank=True, db_index=True, null=True)),
                ("acquisition_data", models.JSONField(blank=True, null=True)),
                ("glandular_dose_mgy", models.FloatField(blank=True, null=True)),
                ("dose_note", models.TextField(blank=True)),
                ("half_events", models.JSONField(blank=True, default=dict)),
                (
                    "reject_reason",
                    models.CharField(blank=True, help_text="A CID 7011 code value.", max_length=16),
                ),
                ("superseded", models.BooleanField(default=False)),
                ("corrected_by", models.TextField(blank=True)),
                ("corrected_at", models.DateTimeField(blank=True, null=True)),
                (
                    "dose_reported",
                    models.BooleanField(
                        default=False,
                        help_text="A closed step of this study has told the RIS of this dose.",
                    ),
                ),
                (
                    "calibration",
                    models.ForeignKey(
                        blank=True,
                        null=True,
                        on_delete=django.db.models.deletion.PROTECT,
                        related_name="+",
                        to="nodes.calibration",
                    ),
                ),
                (
                    "corrects",
                    models.OneToOneField(
                        blank=True,
                        null=True,
                        on_delete=django.db.models.deletion.SET_NULL,
                        related_name="correction",
                        to="exams.exposure",
                    ),
                ),
                (
                    "exam",
                    models.ForeignKey(
                        on_delete=django.db.models.deletion.CASCADE,
                        related_name="exposures",
                        to="exams.exam",
                    ),
                ),
                (
                    "instances",
                    models.ManyToManyField(
                        blank=True, related_name="exposures", to="studies.instance"
                    ),
                ),
                (
                    "job",
                    models.OneToOneField(
                        blank=True,
                        null=True,
                        on_delete=django.db.models.deletion.SET_NULL,
                        related_name="exposure",
                        to="jobs.job",
                    ),
                ),
                (
                    "operator",
                    models.ForeignKey(
                        blank=True,
                        null=True,
                        on_delete=django.db.models.deletion.SET_NULL,
                        related_name="+",
                        to=settings.AUTH_USER_MODEL,
                    ),
                ),
                (
                    "repeat_of",
                    models.ForeignKey(
                        blank=True,
                        null=True,
                        on_delete=django.db.models.deletion.SET_NULL,
                        related_name="repeats",
                        to="exams.exposure",
                    ),
                ),
                (
                    "planned_view",
                    models.ForeignKey(
                        blank=True,
                        null=True,
                        on_delete=django.db.models.deletion.SET_NULL,
                        related_name="exposures",
                        to="exams.plannedview",
                    ),
                ),
            ],
            options={
                "ordering": ["id"],
            },
        ),
        migrations.CreateModel(
            name="ProtocolView",
            fields=[
                (
                    "id",
                    models.BigAutoField(
                        auto_created=True, primary_key=True, serialize=False, verbose_name="ID"
                    ),
                ),
                (
                    "laterality",
                    models.CharField(
                        choices=[("R", "Right"), ("L", "Left"), ("B", "Both")], max_length=1
                    ),
                ),
                (
                    "view",
                    models.CharField(
                        choices=modality.exams.models.view.view_choices, max_length=16
                    ),
                ),
                ("modifiers", models.JSONField(blank=True, default=list)),
                ("partial_sections", models.JSONField(blank=True, default=list)),
                ("implant", models.BooleanField(default=False)),
                (
                    "mode",
                    models.CharField(
                        choices=[
                            ("2d", "2D"),
                            ("tomo", "Tomosynthesis"),
                            ("combo", "2D and tomosynthesis"),
                            ("stereo", "Stereotactic"),
                        ],
                        default="2d",
                        max_length=8,
                    ),
                ),
                (
                    "phase",
                    models.CharField(blank=True, help_text="The step of a biopsy.", max_length=16),
                ),
                ("position", models.PositiveSmallIntegerField(default=0)),
                (
                    "protocol",
                    models.ForeignKey(
                        on_delete=django.db.models.deletion.CASCADE,
                        related_name="views",
                        to="exams.protocol",
                    ),
                ),
            ],
            options={
                "verbose_name": "view",
                "ordering": ["position", "id"],
            },
        ),
        migrations.CreateModel(
            name="StepMessage",
            fields=[
                (
                    "id",
                    models.BigAutoField(
                        auto_created=True, primary_key=True, serialize=False, verbose_name="ID"
                    ),
                ),
                ("step_uid", models.CharField(db_index=True, max_length=64)),
                (
                    "kind",
                    models.CharField(
                        choices=[
                            ("create", "IN PROGRESS (N-CREATE)"),
                            ("progress", "IN PROGRESS (N-SET)"),
                            ("final", "final N-SET"),
                        ],
                        max_length=8,
                    ),
                ),
                ("dataset", models.JSONField()),
                (
                    "state",
                    models.CharField(
                        choices=[("queued", "Queued"), ("sent", "Sent"), ("refused", "Refused")],
                        default="queued",
                        max_length=8,
                    ),
                ),
                (
                    "unanswered",
                    models.BooleanField(
                        default=False, help_text="It may have arrived all the same."
                    ),
                ),
                ("detail", models.TextField(blank=True)),
                (
                    "exam",
                    models.ForeignKey(
                        on_delete=django.db.models.deletion.CASCADE,
                        related_name="messages",
                        to="exams.exam",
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
                (
                    "node",
                    models.ForeignKey(
                        on_delete=django.db.models.deletion.CASCADE,
                        related_name="+",
                        to="nodes.node",
                    ),
                ),
            ],
            options={
                "ordering": ["id"],
            },
        ),
        migrations.CreateModel(
            name="Target",
            fields=[
                (
                    "id",
                    models.BigAutoField(
                        auto_created=True, primary_key=True, serialize=False, verbose_name="ID"
                    ),
                ),
                ("uid", models.CharField(max_length=64)),
                ("number", models.PositiveIntegerField()),
                ("is_reference", models.BooleanField(default=False)),
                ("marks", models.JSONField()),
                ("x_mm", models.FloatField()),
                ("y_mm", models.FloatField()),
                ("z_mm", models.FloatField()),
                ("mismatch_mm", models.FloatField()),
                (
                    "approach_data",
                    models.JSONField(
                        blank=True, help_text="With the needle's figures of the day.", null=True
                    ),
                ),
                ("withdrawn", models.BooleanField(default=False)),
                (
                    "exam",
                    models.ForeignKey(
                        on_delete=django.db.models.deletion.CASCADE,
                        related_name="targets",
                        to="exams.exam",
                    ),
                ),
                (
                    "exposure",
                    models.ForeignKey(
                        help_text="Of the first mark.",
                        on_delete=django.db.models.deletion.CASCADE,
                        related_name="+",
                        to="exams.exposure",
                    ),
                ),
                (
                    "needle",
                    models.ForeignKey(
                        blank=True,
                        null=True,
                        on_delete=django.db.models.deletion.SET_NULL,
                        related_name="+",
                        to="exams.needle",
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
            ],
            options={
                "ordering": ["id"],
            },
        ),
        migrations.CreateModel(
            name="ExamSeries",
            fields=[
                (
                    "id",
                    models.BigAutoField(
                        auto_created=True, primary_key=True, serialize=False, verbose_name="ID"
                    ),
                ),
                ("kind", models.CharField(max_length=16)),
                ("operator_name", models.TextField(blank=True)),
                ("uid", models.CharField(max_length=64, unique=True)),
                ("number", models.PositiveIntegerField()),
                ("started_at", models.DateTimeField()),
                (
                    "exam",
                    models.ForeignKey(
                        on_delete=django.db.models.deletion.CASCADE,
                        related_name="series",
                        to="exams.exam",
                    ),
                ),
            ],
            options={
                "ordering": ["number"],
                "constraints": [
                    models.UniqueConstraint(
                        fields=("exam", "kind", "operator_name"), name="one_series_per_kind"
                    )
                ],
            },
        ),
        migrations.AddConstraint(
            model_name="exposure",
            constraint=models.UniqueConstraint(
                condition=models.Q(("superseded", False)),
                fields=("uid",),
                name="an_event_counts_once",
            ),
        ),
    ]
