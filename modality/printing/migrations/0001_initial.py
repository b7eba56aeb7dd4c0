import django.core.validators
import django.db.models.deletion
from django.db import migrations, models


class Migration(migrations.Migration):
    initial = True

    dependencies = [
        ("jobs", "0001_initial"),
        ("nodes", "0001_initial"),
        ("studies", "0001_initial"),
    ]

    operations = [
        migrations.CreateModel(
            name="Printer",
            fields=[
                (
                    "layout",
                    models.CharField(
                        choices=[
                            ("1x1", "1x1"),
                            ("1x2", "1x2"),
                            ("2x2", "2x2"),
                            ("2x3", "2x3"),
                            ("3x4", "3x4"),
                        ],
                        default="1x1",
                        max_length=3,
                    ),
                ),
                (
                    "film_size",
                    models.CharField(
                        choices=[
                            ("8INX10IN", "8 × 10 in"),
                            ("8_5INX11IN", "8.5 × 11 in"),
                            ("10INX12IN", "10 × 12 in"),
                            ("10INX14IN", "10 × 14 in"),
                            ("11INX14IN", "11 × 14 in"),
                            ("11INX17IN", "11 × 17 in"),
                            ("14INX14IN", "14 × 14 in"),
                            ("14INX17IN", "14 × 17 in"),
                            ("24CMX24CM", "24 × 24 cm"),
                            ("24CMX30CM", "24 × 30 cm"),
                            ("A4", "A4"),
                            ("A3", "A3"),
                        ],
                        default="10INX12IN",
                        max_length=16,
                    ),
                ),
                (
                    "orientation",
                    models.CharField(
                        choices=[("portrait", "Portrait"), ("landscape", "Landscape")],
                        default="portrait",
                        max_length=9,
                    ),
                ),
                (
                    "copies",
                    models.PositiveSmallIntegerField(
                        default=1,
                        validators=[
                            django.core.validators.MinValueValidator(1),
                            django.core.validators.MaxValueValidator(99),
                        ],
                    ),
                ),
                ("true_size", models.BooleanField(default=False)),
                (
                    "separate_boxes",
                    models.BooleanField(default=False, verbose_name="send as separate image boxes"),
                ),
                ("colour", models.BooleanField(default=False)),
                (
                    "node",
                    models.OneToOneField(
                        on_delete=django.db.models.deletion.CASCADE,
                        primary_key=True,
                        related_name="printer",
                        serialize=False,
                        to="nodes.node",
                    ),
                ),
                ("film_sizes", models.JSONField(blank=True, default=list)),
                ("box_layouts", models.JSONField(blank=True, default=list)),
                (
                    "most_copies",
                    models.PositiveSmallIntegerField(
                        default=99,
                        validators=[
                            django.core.validators.MinValueValidator(1),
                            django.core.validators.MaxValueValidator(99),
                        ],
                    ),
                ),
                (
                    "priority",
                    models.CharField(
                        blank=True,
                        choices=[("HIGH", "HIGH"), ("MED", "MED"), ("LOW", "LOW")],
                        max_length=16,
                        validators=[
                            django.core.validators.RegexValidator(
                                "\\A[A-Z0-9_ ]*\\Z",
                                "Use capital letters, digits, spaces and underscores.",
                            )
                        ],
                    ),
                ),
                (
                    "medium",
                    models.CharField(
                        blank=True,
                        help_text="Such as MAMMO BLUE FILM, BLUE FILM, CLEAR FILM or PAPER.",
                        max_length=16,
                        validators=[
                            django.core.validators.RegexValidator(
                                "\\A[A-Z0-9_ ]*\\Z",
                                "Use capital letters, digits, spaces and underscores.",
                            )
                        ],
                    ),
                ),
                (
                    "film_destination",
                    models.CharField(
                        blank=True,
                        help_text="Such as PROCESSOR, MAGAZINE or BIN_1.",
                        max_length=16,
                        validators=[
                            django.core.validators.RegexValidator(
                                "\\A[A-Z0-9_ ]*\\Z",
                                "Use capital letters, digits, spaces and underscores.",
                            )
                        ],
                    ),
                ),
                (
                    "session_label",
                    models.CharField(
                        blank=True,
                        max_length=64,
                        validators=[
                            django.core.validators.RegexValidator(
                                "\\A[ -~]*\\Z", "Use ASCII characters."
                            ),
                            django.core.validators.RegexValidator(
                                "\\\\", "Leave out the backslash.", inverse_match=True
                            ),
                        ],
                    ),
                ),
                (
                    "owner_id",
                    models.CharField(
                        blank=True,
                        max_length=16,
                        validators=[
                            django.core.validators.RegexValidator(
                                "\\A[ -~]*\\Z", "Use ASCII characters."
                            ),
                            django.core.validators.RegexValidator(
                                "\\\\", "Leave out the backslash.", inverse_match=True
                            ),
                        ],
                        verbose_name="owner ID",
                    ),
                ),
                (
                    "magnification",
                    models.CharField(
                        blank=True,
                        choices=[
                            ("REPLICATE", "REPLICATE"),
                            ("BILINEAR", "BILINEAR"),
                            ("CUBIC", "CUBIC"),
                            ("NONE", "NONE"),
                        ],
                        max_length=16,
                        validators=[
                            django.core.validators.RegexValidator(
                                "\\A[A-Z0-9_ ]*\\Z",
                                "Use capital letters, digits, spaces and underscores.",
                            )
                        ],
                    ),
                ),
                (
                    "smoothing",
                    models.CharField(
                        blank=True,
                        help_text="From the printer's conformance statement.",
                        max_length=16,
                        validators=[
                            django.core.validators.RegexValidator(
                                "\\A[A-Z0-9_ ]*\\Z",
                                "Use capital letters, digits, spaces and underscores.",
                            )
                        ],
                    ),
                ),
                (
                    "border_density",
                    models.CharField(
                        blank=True,
                        help_text="BLACK, WHITE, or hundredths of optical density.",
                        max_length=16,
                        validators=[
                            django.core.validators.RegexValidator(
                                "\\A(BLACK|WHITE|[0-9]{1,3})\\Z",
                                "Use BLACK, WHITE or a whole number.",
                            )
                        ],
                    ),
                ),
                (
                    "empty_image_density",
                    models.CharField(
                        blank=True,
                        help_text="BLACK, WHITE, or hundredths of optical density.",
                        max_length=16,
                        validators=[
                            django.core.validators.RegexValidator(
                                "\\A(BLACK|WHITE|[0-9]{1,3})\\Z",
                                "Use BLACK, WHITE or a whole number.",
                            )
                        ],
                    ),
                ),
                (
                    "min_density",
                    models.PositiveIntegerField(
                        blank=True,
                        help_text="Hundredths of optical density.",
                        null=True,
                        validators=[
                            django.core.validators.MinValueValidator(0),
                            django.core.validators.MaxValueValidator(999),
                        ],
                    ),
                ),
                (
                    "max_density",
                    models.PositiveIntegerField(
                        blank=True,
                        help_text="Hundredths of optical density.",
                        null=True,
                        validators=[
                            django.core.validators.MinValueValidator(1),
                            django.core.validators.MaxValueValidator(999),
                        ],
                    ),
                ),
                (
                    "trim",
                    models.CharField(
                        blank=True,
                        choices=[("YES", "YES"), ("NO", "NO")],
                        max_length=16,
                        validators=[
                            django.core.validators.RegexValidator(
                                "\\A[A-Z0-9_ ]*\\Z",
                                "Use capital letters, digits, spaces and underscores.",
                            )
                        ],
                    ),
                ),
                (
                    "resolution",
                    models.CharField(
                        blank=True,
                        choices=[("STANDARD", "STANDARD"), ("HIGH", "HIGH")],
                        max_length=16,
                        validators=[
                            django.core.validators.RegexValidator(
                                "\\A[A-Z0-9_ ]*\\Z",
                                "Use capital letters, digits, spaces and underscores.",
                            )
                        ],
                    ),
                ),
                (
                    "configuration_information",
                    models.CharField(
                        blank=True,
                        max_length=1024,
                        validators=[
                            django.core.validators.RegexValidator(
                                "\\A[ -~]*\\Z", "Use ASCII characters."
                            )
                        ],
                    ),
                ),
                (
                    "presentation_lut",
                    models.BooleanField(
                        default=True, verbose_name="use Presentation LUT, if offered"
                    ),
                ),
                (
                    "illumination",
                    models.PositiveIntegerField(
                        blank=True,
                        help_text="Of the light box, in cd/m². Only with Presentation LUT.",
                        null=True,
                        validators=[
                            django.core.validators.MinValueValidator(1),
                            django.core.validators.MaxValueValidator(65535),
                        ],
                    ),
                ),
                (
                    "reflected_ambient_light",
                    models.PositiveIntegerField(
                        blank=True,
                        help_text="In cd/m². Only with Presentation LUT.",
                        null=True,
                        validators=[
                            django.core.validators.MinValueValidator(0),
                            django.core.validators.MaxValueValidator(65535),
                        ],
                    ),
                ),
                (
                    "bits",
                    models.PositiveSmallIntegerField(
                        blank=True,
                        choices=[(8, "8"), (12, "12")],
                        help_text="Empty is 12 for a printer that reports that depth, and else 8.",
                        null=True,
                    ),
                ),
                (
                    "polarity",
                    models.CharField(
                        blank=True,
                        choices=[("NORMAL", "NORMAL"), ("REVERSE", "REVERSE")],
                        max_length=16,
                        validators=[
                            django.core.validators.RegexValidator(
                                "\\A[A-Z0-9_ ]*\\Z",
                                "Use capital letters, digits, spaces and underscores.",
                            )
                        ],
                    ),
                ),
                (
                    "image_size",
                    models.CharField(
                        choices=[
                            ("true_size", "For true size"),
                            ("always", "Always"),
                            ("never", "Never: it cannot print at true size"),
                        ],
                        default="true_size",
                        max_length=16,
                        verbose_name="send Requested Image Size",
                    ),
                ),
                (
                    "decimate_crop",
                    models.CharField(
                        blank=True,
                        choices=[("DECIMATE", "DECIMATE"), ("CROP", "CROP"), ("FAIL", "FAIL")],
                        max_length=16,
                        validators=[
                            django.core.validators.RegexValidator(
                                "\\A[A-Z0-9_ ]*\\Z",
                                "Use capital letters, digits, spaces and underscores.",
                            )
                        ],
                        verbose_name="an image that is too large",
                    ),
                ),
                (
                    "image_configuration_information",
                    models.CharField(
                        blank=True,
                        max_length=1024,
                        validators=[
                            django.core.validators.RegexValidator(
                                "\\A[ -~]*\\Z", "Use ASCII characters."
                            )
                        ],
                    ),
                ),
                (
                    "pixel_mm",
                    models.FloatField(
                        blank=True,
                        help_text="Empty is what the printer reports, or else the resolution of the images.",
                        null=True,
                        validators=[
                            django.core.validators.MinValueValidator(0.02),
                            django.core.validators.MaxValueValidator(1),
                        ],
                        verbose_name="pixel size (mm)",
                    ),
                ),
                (
                    "most_pixels",
                    models.PositiveIntegerField(
                        blank=True,
                        help_text="On the longer side of an image box.",
                        null=True,
                        validators=[
                            django.core.validators.MinValueValidator(256),
                            django.core.validators.MaxValueValidator(20000),
                        ],
                    ),
                ),
                (
                    "margin_mm",
                    models.FloatField(
                        default=4,
                        help_text="The edge that it cannot print on, unless it reports its printable area.",
                        validators=[
                            django.core.validators.MinValueValidator(0),
                            django.core.validators.MaxValueValidator(40),
                        ],
                        verbose_name="margin (mm)",
                    ),
                ),
                (
                    "cups_queue",
                    models.CharField(
                        blank=True,
                        help_text="For an office printer. The node's host and port are then the CUPS server's.",
                        max_length=127,
                        validators=[
                            django.core.validators.RegexValidator(
                                "\\A\\w[\\w.@/+-]*\\Z", "Use the queue's name as lpstat shows it."
                            )
                        ],
                        verbose_name="CUPS queue",
                    ),
                ),
                (
                    "status_interval_s",
                    models.PositiveIntegerField(
                        default=300,
                        help_text="0 is off.",
                        validators=[
                            django.core.validators.MinValueValidator(0),
                            django.core.validators.MaxValueValidator(86400),
                        ],
                        verbose_name="ask its status every (s)",
                    ),
                ),
                (
                    "job_wait_s",
                    models.PositiveIntegerField(
                        default=300,
                        help_text="On a printer that offers Print Job.",
                        validators=[
                            django.core.validators.MinValueValidator(0),
                            django.core.validators.MaxValueValidator(3600),
                        ],
                        verbose_name="follow a film for (s)",
                    ),
                ),
                (
                    "hold_s",
                    models.PositiveIntegerField(
                        default=0,
                        help_text="For a printer that reports its troubles only on an open association.",
                        validators=[
                            django.core.validators.MinValueValidator(0),
                            django.core.validators.MaxValueValidator(600),
                        ],
                        verbose_name="listen after the last film for (s)",
                    ),
                ),
                ("status", models.CharField(blank=True, editable=False, max_length=16)),
                ("status_info", models.CharField(blank=True, editable=False, max_length=64)),
                ("asked_at", models.DateTimeField(editable=False, null=True)),
                (
                    "reported",
                    models.JSONField(
                        default=dict, editable=False, help_text="Its own configuration."
                    ),
                ),
            ],
            options={
                "ordering": ["node"],
            },
        ),
        migrations.CreateModel(
            name="Print",
            fields=[
                (
                    "id",
                    models.BigAutoField(
                        auto_created=True, primary_key=True, serialize=False, verbose_name="ID"
                    ),
                ),
                (
                    "layout",
                    models.CharField(
                        choices=[
                            ("1x1", "1x1"),
                            ("1x2", "1x2"),
                            ("2x2", "2x2"),
                            ("2x3", "2x3"),
                            ("3x4", "3x4"),
                        ],
                        default="1x1",
                        max_length=3,
                    ),
                ),
                (
                    "film_size",
                    models.CharField(
                        choices=[
                            ("8INX10IN", "8 × 10 in"),
                            ("8_5INX11IN", "8.5 × 11 in"),
                            ("10INX12IN", "10 × 12 in"),
                            ("10INX14IN", "10 × 14 in"),
                            ("11INX14IN", "11 × 14 in"),
                            ("11INX17IN", "11 × 17 in"),
                            ("14INX14IN", "14 × 14 in"),
                            ("14INX17IN", "14 × 17 in"),
                            ("24CMX24CM", "24 × 24 cm"),
                            ("24CMX30CM", "24 × 30 cm"),
                            ("A4", "A4"),
                            ("A3", "A3"),
                        ],
                        default="10INX12IN",
                        max_length=16,
                    ),
                ),
                (
                    "orientation",
                    models.CharField(
                        choices=[("portrait", "Portrait"), ("landscape", "Landscape")],
                        default="portrait",
                        max_length=9,
                    ),
                ),
                (
                    "copies",
                    models.PositiveSmallIntegerField(
                        default=1,
                        validators=[
                            django.core.validators.MinValueValidator(1),
                            django.core.validators.MaxValueValidator(99),
                        ],
                    ),
                ),
                ("true_size", models.BooleanField(default=False)),
                (
                    "separate_boxes",
                    models.BooleanField(default=False, verbose_name="send as separate image boxes"),
                ),
                ("colour", models.BooleanField(default=False)),
                ("by_rule", models.BooleanField(default=False)),
                ("warnings", models.JSONField(blank=True, default=list)),
                ("created_at", models.DateTimeField(auto_now_add=True)),
                (
                    "job",
                    models.OneToOneField(
                        blank=True,
                        null=True,
                        on_delete=django.db.models.deletion.SET_NULL,
                        to="jobs.job",
                    ),
                ),
                (
                    "node",
                    models.ForeignKey(
                        blank=True,
                        null=True,
                        on_delete=django.db.models.deletion.CASCADE,
                        to="nodes.node",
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
                ("number", models.PositiveSmallIntegerField()),
                (
                    "places",
                    models.JSONField(
                        help_text="Row by row: an image and how it is shown, or null."
                    ),
                ),
                (
                    "state",
                    models.CharField(
                        choices=[
                            ("waiting", "Waiting"),
                            ("unconfirmed", "Unconfirmed"),
                            ("printed", "Printed"),
                            ("failed", "Failed"),
                        ],
                        default="waiting",
                        max_length=16,
                    ),
                ),
                ("detail", models.CharField(blank=True, max_length=64)),
                ("medium", models.CharField(blank=True, max_length=16)),
                ("printed_at", models.DateTimeField(blank=True, null=True)),
                ("images", models.ManyToManyField(related_name="films", to="studies.instance")),
                (
                    "print",
                    models.ForeignKey(
                        on_delete=django.db.models.deletion.CASCADE,
                        related_name="films",
                        to="printing.print",
                    ),
                ),
            ],
            options={
                "ordering": ["print", "number"],
            },
        ),
        migrations.CreateModel(
            name="ReceivedFilm",
            fields=[
                (
                    "id",
                    models.BigAutoField(
                        auto_created=True, primary_key=True, serialize=False, verbose_name="ID"
                    ),
                ),
                ("session", models.CharField(db_index=True, max_length=64)),
                ("sender", models.CharField(max_length=64)),
                ("label", models.CharField(blank=True, max_length=64)),
                ("film_size", models.CharField(max_length=16)),
                ("pixel_mm", models.FloatField()),
                ("medium", models.CharField(blank=True, max_length=16)),
                ("copies", models.PositiveSmallIntegerField()),
                ("created_at", models.DateTimeField()),
                (
                    "image",
                    models.OneToOneField(
                        on_delete=django.db.models.deletion.CASCADE,
                        related_name="+",
                        to="studies.instance",
                    ),
                ),
            ],
            options={
                "ordering": ["-id"],
            },
        ),
    ]
