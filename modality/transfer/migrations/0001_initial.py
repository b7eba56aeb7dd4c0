import django.db.models.deletion
from django.db import migrations, models

import modality.transfer.models


class Migration(migrations.Migration):
    initial = True

    dependencies = [
        ("jobs", "0001_initial"),
        ("nodes", "0001_initial"),
        ("studies", "0001_initial"),
    ]

    operations = [
        migrations.CreateModel(
            name="BacklogBasis",
            fields=[
                (
                    "id",
                    models.BigAutoField(
                        auto_created=True, primary_key=True, serialize=False, verbose_name="ID"
                    ),
                ),
                ("digest", models.CharField(max_length=64)),
            ],
        ),
        migrations.CreateModel(
            name="BacklogStudy",
            fields=[
                ("study", models.BigIntegerField(primary_key=True, serialize=False)),
            ],
        ),
        migrations.CreateModel(
            name="Change",
            fields=[
                (
                    "id",
                    models.BigAutoField(
                        auto_created=True, primary_key=True, serialize=False, verbose_name="ID"
                    ),
                ),
                ("column", models.TextField()),
                ("value", models.TextField()),
            ],
        ),
        migrations.CreateModel(
            name="Delivery",
            fields=[
                (
                    "id",
                    models.BigAutoField(
                        auto_created=True, primary_key=True, serialize=False, verbose_name="ID"
                    ),
                ),
                (
                    "state",
                    models.CharField(
                        choices=[
                            ("queued", "Queued"),
                            ("sent", "Sent"),
                            ("commit_pending", "Commitment pending"),
                            ("committed", "Committed"),
                            ("failed", "Failed"),
                        ],
                        db_index=True,
                        default="queued",
                        max_length=16,
                    ),
                ),
                ("detail", models.TextField(blank=True, help_text="The last failure or warning.")),
                ("sent_at", models.DateTimeField(blank=True, null=True)),
                ("committed_at", models.DateTimeField(blank=True, null=True)),
                (
                    "original_sent",
                    models.BooleanField(
                        default=False,
                        help_text="The node has stored the object under its own UID at some time.",
                    ),
                ),
                (
                    "fetched",
                    models.BooleanField(default=False, help_text="We retrieved it from the node."),
                ),
                (
                    "instance",
                    models.ForeignKey(
                        on_delete=django.db.models.deletion.CASCADE,
                        related_name="deliveries",
                        to="studies.instance",
                    ),
                ),
                ("jobs", models.ManyToManyField(related_name="deliveries", to="jobs.job")),
                (
                    "node",
                    models.ForeignKey(
                        on_delete=django.db.models.deletion.PROTECT,
                        related_name="deliveries",
                        to="nodes.node",
                    ),
                ),
            ],
            options={
                "verbose_name_plural": "deliveries",
                "ordering": ["id"],
            },
        ),
        migrations.CreateModel(
            name="Copy",
            fields=[
                (
                    "id",
                    models.BigAutoField(
                        auto_created=True, primary_key=True, serialize=False, verbose_name="ID"
                    ),
                ),
                ("uid", models.CharField(db_index=True, max_length=64)),
                ("sop_class", models.CharField(max_length=128)),
                ("series_uid", models.CharField(max_length=128)),
                (
                    "frame",
                    models.PositiveIntegerField(
                        blank=True, help_text="If it shows only one.", null=True
                    ),
                ),
                (
                    "turns",
                    models.PositiveSmallIntegerField(
                        default=0, help_text="Clockwise quarter turns."
                    ),
                ),
                ("adaptations", models.JSONField(default=list)),
                ("lossy", models.BooleanField(default=False)),
                (
                    "current",
                    models.BooleanField(
                        default=True, help_text="Part of the delivery's latest sending."
                    ),
                ),
                ("committed", models.BooleanField(default=False)),
                (
                    "source",
                    models.ForeignKey(
                        on_delete=django.db.models.deletion.CASCADE,
                        related_name="copies",
                        to="studies.instance",
                    ),
                ),
                (
                    "stored_by",
                    models.ForeignKey(
                        blank=True,
                        null=True,
                        on_delete=django.db.models.deletion.SET_NULL,
                        related_name="+",
                        to="jobs.job",
                    ),
                ),
                (
                    "delivery",
                    models.ForeignKey(
                        on_delete=django.db.models.deletion.CASCADE,
                        related_name="copies",
                        to="transfer.delivery",
                    ),
                ),
            ],
            options={
                "verbose_name_plural": "copies",
                "ordering": ["id"],
            },
        ),
        migrations.CreateModel(
            name="Commitment",
            fields=[
                (
                    "id",
                    models.BigAutoField(
                        auto_created=True, primary_key=True, serialize=False, verbose_name="ID"
                    ),
                ),
                ("transaction_uid", models.CharField(max_length=64, unique=True)),
                ("attempt", models.PositiveSmallIntegerField(default=1)),
                ("requested_at", models.DateTimeField(auto_now_add=True)),
                ("reported_at", models.DateTimeField(blank=True, null=True)),
                (
                    "deadline",
                    models.DateTimeField(
                        blank=True,
                        db_index=True,
                        help_text="Set while the report is awaited.",
                        null=True,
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
                (
                    "deliveries",
                    models.ManyToManyField(related_name="commitments", to="transfer.delivery"),
                ),
            ],
        ),
        migrations.CreateModel(
            name="Handout",
            fields=[
                (
                    "id",
                    models.BigAutoField(
                        auto_created=True, primary_key=True, serialize=False, verbose_name="ID"
                    ),
                ),
                (
                    "instance",
                    models.ForeignKey(
                        on_delete=django.db.models.deletion.CASCADE,
                        related_name="handouts",
                        to="studies.instance",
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
        ),
        migrations.CreateModel(
            name="OwedReport",
            fields=[
                (
                    "id",
                    models.BigAutoField(
                        auto_created=True, primary_key=True, serialize=False, verbose_name="ID"
                    ),
                ),
                ("transaction_uid", models.CharField(max_length=64)),
                ("references", models.JSONField()),
                ("asked_at", models.DateTimeField(auto_now_add=True)),
                (
                    "node",
                    models.ForeignKey(
                        on_delete=django.db.models.deletion.CASCADE,
                        related_name="+",
                        to="nodes.node",
                    ),
                ),
            ],
        ),
        migrations.CreateModel(
            name="PriorFetch",
            fields=[
                (
                    "id",
                    models.BigAutoField(
                        auto_created=True, primary_key=True, serialize=False, verbose_name="ID"
                    ),
                ),
                ("patient_id", models.TextField(db_index=True)),
                ("issuer", models.TextField(blank=True)),
                ("birth_date", models.DateField()),
                (
                    "study_uid",
                    models.TextField(help_text="The study being made, which is no prior."),
                ),
                (
                    "job",
                    models.OneToOneField(
                        on_delete=django.db.models.deletion.CASCADE, related_name="+", to="jobs.job"
                    ),
                ),
            ],
            options={
                "verbose_name_plural": "prior fetches",
            },
        ),
        migrations.CreateModel(
            name="Retrieval",
            fields=[
                (
                    "id",
                    models.BigAutoField(
                        auto_created=True, primary_key=True, serialize=False, verbose_name="ID"
                    ),
                ),
                ("study_uid", models.TextField(db_index=True)),
                ("series_uid", models.TextField(blank=True)),
                ("instance_uid", models.TextField(blank=True)),
                (
                    "listed",
                    models.JSONField(default=list, help_text="The UIDs that the node says it has."),
                ),
                ("created_at", models.DateTimeField(auto_now_add=True)),
                ("arrived", models.ManyToManyField(related_name="+", to="studies.instance")),
                (
                    "job",
                    models.ForeignKey(
                        on_delete=django.db.models.deletion.CASCADE, related_name="+", to="jobs.job"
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
        ),
        migrations.CreateModel(
            name="Rule",
            fields=[
                (
                    "id",
                    models.BigAutoField(
                        auto_created=True, primary_key=True, serialize=False, verbose_name="ID"
                    ),
                ),
                (
                    "when",
                    models.CharField(
                        choices=[
                            ("accept", "An image is accepted"),
                            ("complete", "The exam is closed"),
                            ("receive", "An object is received"),
                            ("committed", "An archive has committed the object"),
                        ],
                        default="complete",
                        max_length=16,
                    ),
                ),
                (
                    "kinds",
                    models.JSONField(
                        blank=True,
                        default=modality.transfer.models.presentation_only,
                        verbose_name="objects",
                    ),
                ),
                ("enabled", models.BooleanField(default=True)),
                (
                    "node",
                    models.ForeignKey(
                        on_delete=django.db.models.deletion.CASCADE,
                        related_name="rules",
                        to="nodes.node",
                    ),
                ),
            ],
            options={
                "ordering": ["id"],
            },
        ),
        migrations.AddConstraint(
            model_name="delivery",
            constraint=models.UniqueConstraint(
                fields=("instance", "node"), name="one_delivery_per_node"
            ),
        ),
        migrations.AddConstraint(
            model_name="copy",
            constraint=models.UniqueConstraint(fields=("delivery", "uid"), name="one_copy_per_uid"),
        ),
        migrations.AddConstraint(
            model_name="handout",
            constraint=models.UniqueConstraint(fields=("instance", "node"), name="one_handout"),
        ),
    ]
