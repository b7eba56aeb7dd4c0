import django.db.models.deletion
from django.db import migrations, models


class Migration(migrations.Migration):
    initial = True

    dependencies = [
        ("nodes", "0001_initial"),
    ]

    operations = [
        migrations.CreateModel(
            name="Fetch",
            fields=[
                (
                    "id",
                    models.BigAutoField(
                        auto_created=True, primary_key=True, serialize=False, verbose_name="ID"
                    ),
                ),
                (
                    "outcome",
                    models.CharField(
                        choices=[
                            ("complete", "Complete"),
                            ("empty", "Empty"),
                            ("partial", "Partial"),
                            ("capped", "Capped"),
                            ("failed", "Failed"),
                        ],
                        max_length=8,
                    ),
                ),
                ("message", models.TextField(blank=True)),
                ("tried_at", models.DateTimeField()),
                (
                    "fetched_at",
                    models.DateTimeField(blank=True, help_text="The last whole answer.", null=True),
                ),
                (
                    "node",
                    models.OneToOneField(
                        on_delete=django.db.models.deletion.CASCADE,
                        related_name="worklist_fetch",
                        to="nodes.node",
                    ),
                ),
            ],
        ),
        migrations.CreateModel(
            name="WorklistItem",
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
                ("key", models.CharField(max_length=128)),
                (
                    "state",
                    models.CharField(
                        choices=[
                            ("scheduled", "Scheduled"),
                            ("in_progress", "In Progress"),
                            ("completed", "Completed"),
                        ],
                        default="scheduled",
                        max_length=16,
                    ),
                ),
                ("start_date", models.DateField(blank=True, null=True)),
                ("start_time", models.TimeField(blank=True, null=True)),
                ("step_id", models.TextField(blank=True)),
                ("description", models.TextField(blank=True)),
                ("alerts", models.JSONField(blank=True, default=list)),
                ("warnings", models.JSONField(blank=True, default=list)),
                ("study_uid_replaced", models.BooleanField(default=False)),
                (
                    "keep_until",
                    models.DateTimeField(
                        blank=True,
                        help_text="Set on what only a search found, so a refresh spares it.",
                        null=True,
                    ),
                ),
                (
                    "devices",
                    models.ManyToManyField(
                        blank=True,
                        help_text="Those whose filter the RIS matched it to.",
                        related_name="+",
                        to="nodes.device",
                    ),
                ),
                (
                    "node",
                    models.ForeignKey(
                        blank=True,
                        null=True,
                        on_delete=django.db.models.deletion.CASCADE,
                        related_name="worklist_items",
                        to="nodes.node",
                    ),
                ),
            ],
            options={
                "ordering": ["start_date", "start_time", "id"],
                "constraints": [
                    models.UniqueConstraint(fields=("node", "key"), name="one_row_per_step")
                ],
            },
        ),
    ]
