import django.core.validators
import django.db.models.deletion
from django.db import migrations, models

import modality.nodes.validators


class Migration(migrations.Migration):
    initial = True

    dependencies = [
        ("accounts", "0001_initial"),
    ]

    operations = [
        migrations.CreateModel(
            name="Repository",
            fields=[
                (
                    "id",
                    models.BigAutoField(
                        auto_created=True, primary_key=True, serialize=False, verbose_name="ID"
                    ),
                ),
                ("name", models.CharField(max_length=64, unique=True)),
                (
                    "host",
                    models.CharField(
                        max_length=253, validators=[modality.nodes.validators.validate_host]
                    ),
                ),
                (
                    "port",
                    models.PositiveIntegerField(
                        default=6514,
                        help_text="Usually 6514 for TLS and 514 for UDP.",
                        validators=[
                            django.core.validators.MinValueValidator(1),
                            django.core.validators.MaxValueValidator(65535),
                        ],
                    ),
                ),
                (
                    "transport",
                    models.CharField(
                        choices=[("tls", "TLS"), ("udp", "UDP")],
                        default="tls",
                        help_text="TLS uses the station's certificates. UDP is not encrypted, and can lose events.",
                        max_length=3,
                    ),
                ),
                (
                    "check_host",
                    models.BooleanField(
                        default=True, verbose_name="its certificate must name this host"
                    ),
                ),
                (
                    "paused",
                    models.BooleanField(
                        default=False, help_text="Events wait until it is resumed."
                    ),
                ),
                (
                    "forwarded_at",
                    models.DateTimeField(editable=False, null=True, verbose_name="last forwarded"),
                ),
                ("problem", models.TextField(blank=True, editable=False)),
            ],
            options={
                "verbose_name_plural": "repositories",
                "ordering": ["name"],
            },
        ),
        migrations.CreateModel(
            name="Unsent",
            fields=[
                (
                    "id",
                    models.BigAutoField(
                        auto_created=True, primary_key=True, serialize=False, verbose_name="ID"
                    ),
                ),
                (
                    "event",
                    models.ForeignKey(
                        on_delete=django.db.models.deletion.CASCADE,
                        related_name="+",
                        to="accounts.auditevent",
                    ),
                ),
                (
                    "repository",
                    models.ForeignKey(
                        on_delete=django.db.models.deletion.CASCADE,
                        related_name="unsent",
                        to="audit.repository",
                    ),
                ),
            ],
            options={
                "ordering": ["id"],
            },
        ),
    ]
