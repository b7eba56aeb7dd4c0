import django.db.models.deletion
import django.utils.timezone
from django.db import migrations, models


class Migration(migrations.Migration):
    initial = True

    dependencies = [
        ("nodes", "0001_initial"),
    ]

    operations = [
        migrations.CreateModel(
            name="HeldObject",
            fields=[
                (
                    "id",
                    models.BigAutoField(
                        auto_created=True, primary_key=True, serialize=False, verbose_name="ID"
                    ),
                ),
                ("cause", models.CharField(max_length=32)),
                ("reason", models.TextField()),
                (
                    "sender",
                    models.CharField(blank=True, help_text="Empty for an import.", max_length=64),
                ),
                (
                    "uid",
                    models.CharField(blank=True, max_length=128, verbose_name="SOP Instance UID"),
                ),
                ("patient_name", models.TextField(blank=True)),
                ("patient_id", models.TextField(blank=True)),
                ("file", models.CharField(max_length=64)),
                ("size", models.PositiveBigIntegerField()),
                ("sha256", models.CharField(db_index=True, max_length=64)),
                ("count", models.PositiveIntegerField(default=1, verbose_name="times")),
                (
                    "last_at",
                    models.DateTimeField(
                        default=django.utils.timezone.now, verbose_name="last arrived"
                    ),
                ),
            ],
            options={
                "ordering": ["-last_at"],
            },
        ),
        migrations.CreateModel(
            name="Patient",
            fields=[
                (
                    "id",
                    models.BigAutoField(
                        auto_created=True, primary_key=True, serialize=False, verbose_name="ID"
                    ),
                ),
                ("name", models.TextField(blank=True, db_index=True)),
                ("patient_id", models.TextField(blank=True, db_index=True)),
                ("issuer", models.TextField(blank=True)),
                ("birth_date", models.DateField(blank=True, db_index=True, null=True)),
                ("sex", models.CharField(blank=True, max_length=16)),
                (
                    "attributes",
                    models.JSONField(
                        blank=True,
                        default=dict,
                        help_text="The query keys that have no column, by DICOM keyword.",
                    ),
                ),
                ("name_key", models.TextField(db_index=True, default="", editable=False)),
                ("ideographic_key", models.TextField(db_index=True, default="", editable=False)),
                ("phonetic_key", models.TextField(db_index=True, default="", editable=False)),
            ],
        ),
        migrations.CreateModel(
            name="Series",
            fields=[
                (
                    "id",
                    models.BigAutoField(
                        auto_created=True, primary_key=True, serialize=False, verbose_name="ID"
                    ),
                ),
                ("uid", models.CharField(max_length=128, unique=True)),
                ("number", models.IntegerField(blank=True, null=True)),
                ("modality", models.TextField(blank=True)),
                ("description", models.TextField(blank=True)),
                (
                    "attributes",
                    models.JSONField(
                        blank=True,
                        default=dict,
                        help_text="The query keys that have no column, by DICOM keyword.",
                    ),
                ),
            ],
            options={
                "verbose_name_plural": "series",
                "ordering": ["number", "id"],
            },
        ),
        migrations.CreateModel(
            name="Instance",
            fields=[
                (
                    "id",
                    models.BigAutoField(
                        auto_created=True, primary_key=True, serialize=False, verbose_name="ID"
                    ),
                ),
                ("uid", models.CharField(max_length=128, unique=True)),
                ("sop_class", models.CharField(max_length=128)),
                ("transfer_syntax", models.CharField(max_length=128)),
                (
                    "kind",
                    models.CharField(
                        choices=[
                            ("presentation", "For Presentation"),
                            ("processing", "For Processing"),
                            ("tomo", "Tomosynthesis slices"),
                            ("projections", "Tomosynthesis projections"),
                            ("synthetic", "Synthetic 2D"),
                            ("slabs", "Slabs"),
                            ("rotating", "Rotating 3D"),
                            ("dose", "Dose report"),
                            ("cad", "CAD report"),
                            ("other", "Other"),
                        ],
                        max_length=16,
                    ),
                ),
                (
                    "origin",
                    models.CharField(
                        choices=[
                            ("acquired", "Acquired"),
                            ("received", "Received"),
                            ("imported", "Imported"),
                            ("created", "Created"),
                            ("printed", "Printed"),
                        ],
                        max_length=8,
                    ),
                ),
                ("number", models.IntegerField(blank=True, null=True)),
                ("laterality", models.CharField(blank=True, max_length=1)),
                ("view", models.CharField(blank=True, max_length=16)),
                ("modifiers", models.JSONField(blank=True, default=list)),
                ("rows", models.PositiveIntegerField(default=0)),
                ("columns", models.PositiveIntegerField(default=0)),
                ("frames", models.PositiveIntegerField(default=0)),
                (
                    "attributes",
                    models.JSONField(
                        blank=True,
                        default=dict,
                        help_text="The query keys that have no column, by DICOM keyword.",
                    ),
                ),
                ("file", models.CharField(help_text="Relative to the store.", max_length=128)),
                ("size", models.PositiveBigIntegerField()),
                ("sha256", models.CharField(max_length=64)),
                ("created_at", models.DateTimeField(auto_now_add=True)),
                (
                    "verdict",
                    models.CharField(
                        blank=True,
                        choices=[("accepted", "Accepted"), ("rejected", "Rejected")],
                        max_length=8,
                    ),
                ),
                (
                    "reject_reason",
                    models.CharField(blank=True, help_text="A CID 7011 code value.", max_length=16),
                ),
                ("wrong_patient", models.BooleanField(default=False)),
                (
                    "withdrawn",
                    models.CharField(
                        blank=True,
                        choices=[
                            ("113001", "Rejected for quality"),
                            ("113037", "Rejected for patient safety"),
                            ("113038", "Wrong worklist entry"),
                            ("113039", "Retention expired"),
                        ],
                        max_length=8,
                    ),
                ),
                (
                    "quality_control",
                    models.BooleanField(default=False, help_text="Of a test object, made here."),
                ),
                (
                    "source",
                    models.ForeignKey(
                        blank=True,
                        null=True,
                        on_delete=django.db.models.deletion.SET_NULL,
                        related_name="+",
                        to="nodes.node",
                    ),
                ),
                (
                    "series",
                    models.ForeignKey(
                        on_delete=django.db.models.deletion.CASCADE,
                        related_name="instances",
                        to="studies.series",
                    ),
                ),
            ],
            options={
                "ordering": ["id"],
            },
        ),
        migrations.CreateModel(
            name="Study",
            fields=[
                (
                    "id",
                    models.BigAutoField(
                        auto_created=True, primary_key=True, serialize=False, verbose_name="ID"
                    ),
                ),
                ("uid", models.CharField(max_length=128, unique=True)),
                ("accession", models.TextField(blank=True, db_index=True)),
                ("study_id", models.TextField(blank=True, db_index=True)),
                ("date", models.DateField(blank=True, null=True)),
                ("time", models.TimeField(blank=True, null=True)),
                ("description", models.TextField(blank=True)),
                ("referring_physician", models.TextField(blank=True)),
                (
                    "attributes",
                    models.JSONField(
                        blank=True,
                        default=dict,
                        help_text="The query keys that have no column, by DICOM keyword.",
                    ),
                ),
                ("protected", models.BooleanField(default=False, help_text="Against deletion.")),
                ("created_at", models.DateTimeField(auto_now_add=True)),
                (
                    "patient",
                    models.ForeignKey(
                        on_delete=django.db.models.deletion.PROTECT,
                        related_name="studies",
                        to="studies.patient",
                    ),
                ),
            ],
            options={
                "verbose_name_plural": "studies",
                "ordering": ["-id"],
            },
        ),
        migrations.AddField(
            model_name="series",
            name="study",
            field=models.ForeignKey(
                on_delete=django.db.models.deletion.CASCADE,
                related_name="series",
                to="studies.study",
            ),
        ),
        migrations.CreateModel(
            name="Reference",
            fields=[
                (
                    "id",
                    models.BigAutoField(
                        auto_created=True, primary_key=True, serialize=False, verbose_name="ID"
                    ),
                ),
                (
                    "rejects",
                    models.BooleanField(
                        default=False,
                        help_text="Such a note must go out although its subject is withheld.",
                    ),
                ),
                (
                    "withdrawal",
                    models.CharField(
                        blank=True,
                        choices=[
                            ("113001", "Rejected for quality"),
                            ("113037", "Rejected for patient safety"),
                            ("113038", "Wrong worklist entry"),
                            ("113039", "Retention expired"),
                        ],
                        max_length=8,
                    ),
                ),
                (
                    "note",
                    models.ForeignKey(
                        on_delete=django.db.models.deletion.CASCADE,
                        related_name="references",
                        to="studies.instance",
                    ),
                ),
                (
                    "subject",
                    models.ForeignKey(
                        db_constraint=False,
                        on_delete=django.db.models.deletion.DO_NOTHING,
                        related_name="mentions",
                        to="studies.instance",
                        to_field="uid",
                    ),
                ),
            ],
            options={
                "constraints": [
                    models.UniqueConstraint(fields=("note", "subject"), name="one_reference")
                ],
            },
        ),
        migrations.AddIndex(
            model_name="study",
            index=models.Index(fields=["date", "time"], name="studies_stu_date_88e280_idx"),
        ),
    ]
