import django.core.validators
import django.db.models.deletion
import django.utils.timezone
from django.db import migrations, models

import modality.nodes.models.device
import modality.nodes.models.node
import modality.nodes.models.station
import modality.nodes.validators


class Migration(migrations.Migration):
    initial = True

    dependencies = []

    operations = [
        migrations.CreateModel(
            name="Device",
            fields=[
                (
                    "id",
                    models.BigAutoField(
                        auto_created=True, primary_key=True, serialize=False, verbose_name="ID"
                    ),
                ),
                ("name", models.CharField(max_length=64, unique=True)),
                (
                    "driver",
                    models.CharField(
                        choices=modality.nodes.models.device.driver_choices, max_length=64
                    ),
                ),
                ("settings", models.JSONField(blank=True, default=dict)),
                ("enabled", models.BooleanField(default=True)),
                (
                    "station_name",
                    models.CharField(
                        blank=True,
                        max_length=16,
                        validators=[modality.nodes.validators.Fits("StationName")],
                    ),
                ),
                (
                    "ae_title",
                    models.CharField(
                        blank=True,
                        max_length=16,
                        validators=[modality.nodes.validators.validate_ae_title],
                        verbose_name="AE title",
                    ),
                ),
                (
                    "location",
                    models.CharField(
                        blank=True,
                        max_length=16,
                        validators=[modality.nodes.validators.Fits("PerformedLocation")],
                    ),
                ),
                (
                    "worklist_ae_title",
                    models.CharField(
                        blank=True,
                        help_text="An AE title, or * for every station. Empty asks for the device's own steps.",
                        max_length=16,
                        validators=[modality.nodes.validators.validate_ae_title],
                        verbose_name="steps scheduled for",
                    ),
                ),
                (
                    "worklist_modality",
                    models.CharField(
                        blank=True,
                        max_length=16,
                        validators=[modality.nodes.validators.Fits("Modality")],
                        verbose_name="steps of the modality",
                    ),
                ),
                (
                    "state",
                    models.CharField(
                        choices=[("unknown", "Unknown"), ("ready", "Ready"), ("fault", "Fault")],
                        default="unknown",
                        editable=False,
                        max_length=8,
                    ),
                ),
                ("message", models.TextField(blank=True, editable=False)),
                ("set_aside", models.JSONField(default=list, editable=False)),
                ("dismissed", models.JSONField(default=list, editable=False)),
            ],
            options={
                "ordering": ["id"],
            },
        ),
        migrations.CreateModel(
            name="Refusal",
            fields=[
                (
                    "id",
                    models.BigAutoField(
                        auto_created=True, primary_key=True, serialize=False, verbose_name="ID"
                    ),
                ),
                (
                    "calling_ae_title",
                    models.CharField(blank=True, max_length=64, verbose_name="calling AE title"),
                ),
                (
                    "called_ae_title",
                    models.CharField(blank=True, max_length=64, verbose_name="called AE title"),
                ),
                ("host", models.CharField(max_length=253)),
                ("reason", models.CharField(max_length=255)),
                (
                    "remedy",
                    models.CharField(
                        blank=True,
                        choices=[
                            ("register", "Register"),
                            ("address", "Allow this address"),
                            ("store", "Allow storage"),
                            ("commit", "Allow commitment"),
                            ("query", "Allow query"),
                            ("print", "Allow printing"),
                        ],
                        max_length=16,
                    ),
                ),
                ("count", models.PositiveIntegerField(default=1)),
                ("last_at", models.DateTimeField(db_index=True, verbose_name="last seen")),
            ],
            options={
                "verbose_name": "refused caller",
                "ordering": ["-last_at"],
            },
        ),
        migrations.CreateModel(
            name="Node",
            fields=[
                (
                    "id",
                    models.BigAutoField(
                        auto_created=True, primary_key=True, serialize=False, verbose_name="ID"
                    ),
                ),
                ("name", models.CharField(max_length=64, unique=True)),
                (
                    "ae_title",
                    models.CharField(
                        max_length=16,
                        validators=[modality.nodes.validators.validate_ae_title],
                        verbose_name="AE title",
                    ),
                ),
                (
                    "host",
                    models.CharField(
                        max_length=253, validators=[modality.nodes.validators.validate_host]
                    ),
                ),
                (
                    "other_hosts",
                    models.CharField(
                        blank=True,
                        help_text="Further names, addresses or networks (10.1.2.0/24), separated by spaces.",
                        max_length=1024,
                        validators=[modality.nodes.validators.validate_other_hosts],
                        verbose_name="also calls from",
                    ),
                ),
                (
                    "port",
                    models.PositiveIntegerField(
                        validators=[
                            django.core.validators.MinValueValidator(1),
                            django.core.validators.MaxValueValidator(65535),
                        ]
                    ),
                ),
                ("enabled", models.BooleanField(default=True)),
                (
                    "services",
                    models.JSONField(
                        blank=True,
                        default=modality.nodes.models.node.storage_only,
                        help_text="What it offers us.",
                    ),
                ),
                (
                    "allowed",
                    models.JSONField(
                        blank=True,
                        default=modality.nodes.models.node.storage_only,
                        help_text="What it may ask of us. Echo and commitment reports are always allowed.",
                    ),
                ),
                (
                    "archive",
                    models.BooleanField(
                        default=False, help_text="Delivery here makes an object archived."
                    ),
                ),
                (
                    "tls",
                    models.BooleanField(
                        default=False,
                        help_text="With the certificates set for the station.",
                        verbose_name="call it over TLS",
                    ),
                ),
                (
                    "tls_check_host",
                    models.BooleanField(
                        default=True, verbose_name="its certificate must name its host"
                    ),
                ),
                (
                    "calling_ae_title",
                    models.CharField(
                        blank=True,
                        help_text="What we call ourselves to this node. Empty uses the station's title.",
                        max_length=16,
                        validators=[modality.nodes.validators.validate_ae_title],
                        verbose_name="calling AE title",
                    ),
                ),
                (
                    "connect_timeout_s",
                    models.FloatField(
                        default=10,
                        validators=[
                            django.core.validators.MinValueValidator(0.1),
                            django.core.validators.MaxValueValidator(600),
                        ],
                        verbose_name="connect timeout (s)",
                    ),
                ),
                (
                    "timeout_s",
                    models.FloatField(
                        default=30,
                        help_text="The longest time without progress. A slow, steady transfer never times out.",
                        validators=[
                            django.core.validators.MinValueValidator(0.1),
                            django.core.validators.MaxValueValidator(3600),
                        ],
                        verbose_name="timeout (s)",
                    ),
                ),
                (
                    "retry_interval_s",
                    models.FloatField(
                        default=30,
                        validators=[
                            django.core.validators.MinValueValidator(0.1),
                            django.core.validators.MaxValueValidator(86400),
                        ],
                        verbose_name="retry interval (s)",
                    ),
                ),
                (
                    "retry_duration_s",
                    models.FloatField(
                        default=259200,
                        validators=[
                            django.core.validators.MinValueValidator(0),
                            django.core.validators.MaxValueValidator(31536000),
                        ],
                        verbose_name="keep retrying for (s)",
                    ),
                ),
                (
                    "max_associations",
                    models.PositiveSmallIntegerField(
                        blank=True,
                        help_text="The most that we open to it; further work waits its turn. Empty is no limit.",
                        null=True,
                        validators=[
                            django.core.validators.MinValueValidator(1),
                            django.core.validators.MaxValueValidator(64),
                        ],
                        verbose_name="associations at once",
                    ),
                ),
                (
                    "max_pdu",
                    models.PositiveIntegerField(
                        default=1048576,
                        validators=[
                            django.core.validators.MinValueValidator(4096),
                            django.core.validators.MaxValueValidator(4194304),
                        ],
                        verbose_name="PDU size (bytes)",
                    ),
                ),
                (
                    "character_set",
                    models.CharField(
                        blank=True,
                        choices=modality.nodes.models.station.character_sets,
                        help_text="For what we send. Text that does not fit goes as UTF-8, with a warning.",
                        max_length=64,
                    ),
                ),
                (
                    "reply_character_set",
                    models.CharField(
                        blank=True,
                        choices=modality.nodes.models.node.reply_character_sets,
                        help_text="Only for a server whose replies declare the wrong set, or none.",
                        max_length=64,
                    ),
                ),
                (
                    "transfer_syntaxes",
                    models.JSONField(
                        blank=True,
                        default=list,
                        help_text="By preference. Empty sends objects as they are stored.",
                    ),
                ),
                (
                    "check_compressed",
                    models.BooleanField(
                        default=True,
                        help_text="One that is sent as it is stored is decoded first, and held back if damaged.",
                        verbose_name="check compressed images",
                    ),
                ),
                ("warnings_count_as_stored", models.BooleanField(default=True)),
                ("one_association_per_image", models.BooleanField(default=False)),
                (
                    "default_destination",
                    models.BooleanField(
                        default=False, help_text="The Studies pages send here with one key, F8."
                    ),
                ),
                (
                    "apply_presentation_states",
                    models.BooleanField(
                        default=False,
                        help_text="For a system without presentation states: it gets a copy of the image instead.",
                        verbose_name="saved windows and graphics inside the image",
                    ),
                ),
                (
                    "embed_overlays",
                    models.BooleanField(
                        default=False,
                        help_text="A retired form, for old systems only.",
                        verbose_name="overlays in unused pixel bits",
                    ),
                ),
                (
                    "slices_as_ct",
                    models.BooleanField(
                        default=False, verbose_name="tomosynthesis slices as a CT series"
                    ),
                ),
                (
                    "projections_as_mg",
                    models.BooleanField(default=False, verbose_name="projections as mammograms"),
                ),
                (
                    "stereo_chest_wall_up",
                    models.BooleanField(
                        default=False, verbose_name="stereotactic images chest wall up"
                    ),
                ),
                (
                    "films_as_capture",
                    models.BooleanField(
                        default=False, verbose_name="digitized films as Secondary Capture"
                    ),
                ),
                (
                    "cad_as_capture",
                    models.BooleanField(
                        default=False,
                        help_text="A picture of the four views with the marks burned in.",
                        verbose_name="CAD reports as Secondary Capture",
                    ),
                ),
                (
                    "lossy_quality",
                    models.PositiveSmallIntegerField(
                        blank=True,
                        help_text="From 50 to 100; empty is off. Never applied to breast images.",
                        null=True,
                        validators=[
                            django.core.validators.MinValueValidator(50),
                            django.core.validators.MaxValueValidator(100),
                        ],
                        verbose_name="lossy JPEG quality",
                    ),
                ),
                (
                    "commit_wait_s",
                    models.FloatField(
                        default=5,
                        validators=[
                            django.core.validators.MinValueValidator(0),
                            django.core.validators.MaxValueValidator(3600),
                        ],
                        verbose_name="wait on the same association (s)",
                    ),
                ),
                (
                    "commit_timeout_s",
                    models.FloatField(
                        default=600,
                        validators=[
                            django.core.validators.MinValueValidator(0.1),
                            django.core.validators.MaxValueValidator(2592000),
                        ],
                        verbose_name="wait for the report (s)",
                    ),
                ),
                (
                    "commit_requests",
                    models.PositiveSmallIntegerField(
                        default=3,
                        validators=[
                            django.core.validators.MinValueValidator(1),
                            django.core.validators.MaxValueValidator(100),
                        ],
                        verbose_name="requests before giving up",
                    ),
                ),
                (
                    "report_on_same_association",
                    models.BooleanField(
                        default=True,
                        help_text="When it asks us to commit and stays connected. Otherwise we call it back.",
                    ),
                ),
                (
                    "query_model",
                    models.CharField(
                        choices=[
                            ("study", "Study Root"),
                            ("patient", "Patient Root"),
                            ("patient-study", "Patient/Study Only"),
                        ],
                        default="study",
                        max_length=16,
                    ),
                ),
                (
                    "retrieve",
                    models.CharField(
                        choices=[("move", "C-MOVE"), ("get", "C-GET")], default="move", max_length=4
                    ),
                ),
                (
                    "retrieve_timeout_s",
                    models.FloatField(
                        blank=True,
                        help_text="The longest silence with no image arriving. Empty is five times the timeout.",
                        null=True,
                        validators=[
                            django.core.validators.MinValueValidator(0.1),
                            django.core.validators.MaxValueValidator(86400),
                        ],
                        verbose_name="retrieve timeout (s)",
                    ),
                ),
                (
                    "query_limit",
                    models.PositiveIntegerField(
                        default=2000,
                        validators=[
                            django.core.validators.MinValueValidator(1),
                            django.core.validators.MaxValueValidator(50000),
                        ],
                        verbose_name="most matches per search",
                    ),
                ),
                (
                    "partial_names",
                    models.BooleanField(
                        default=True, verbose_name="names and descriptions match by their start"
                    ),
                ),
                (
                    "partial_ids",
                    models.BooleanField(
                        default=False, verbose_name="IDs and numbers match by their start"
                    ),
                ),
                (
                    "echo_first",
                    models.BooleanField(
                        default=False, verbose_name="echo before each search or retrieve"
                    ),
                ),
                ("priors", models.BooleanField(default=True, verbose_name="look here for priors")),
                ("contacted_at", models.DateTimeField(editable=False, null=True)),
                ("contact_error", models.TextField(blank=True, editable=False)),
                (
                    "commit_node",
                    models.ForeignKey(
                        blank=True,
                        help_text="Another node that commits what is stored here. Empty asks this node, if it can.",
                        null=True,
                        on_delete=django.db.models.deletion.PROTECT,
                        related_name="+",
                        to="nodes.node",
                        verbose_name="commitment by",
                    ),
                ),
            ],
            options={
                "ordering": ["id"],
            },
        ),
        migrations.CreateModel(
            name="Station",
            fields=[
                (
                    "id",
                    models.BigAutoField(
                        auto_created=True, primary_key=True, serialize=False, verbose_name="ID"
                    ),
                ),
                (
                    "ae_title",
                    models.CharField(
                        default="MAMMO",
                        max_length=16,
                        validators=[modality.nodes.validators.validate_ae_title],
                        verbose_name="AE title",
                    ),
                ),
                (
                    "station_name",
                    models.CharField(
                        default="MAMMO",
                        max_length=16,
                        validators=[modality.nodes.validators.Fits("StationName")],
                    ),
                ),
                (
                    "institution_name",
                    models.CharField(
                        default="Unnamed institution",
                        max_length=64,
                        validators=[modality.nodes.validators.Fits("InstitutionName")],
                    ),
                ),
                (
                    "institution_address",
                    models.TextField(
                        default="Address not set",
                        max_length=1024,
                        validators=[modality.nodes.validators.Fits("InstitutionAddress")],
                    ),
                ),
                (
                    "department",
                    models.CharField(
                        blank=True,
                        max_length=64,
                        validators=[modality.nodes.validators.Fits("InstitutionalDepartmentName")],
                    ),
                ),
                (
                    "location",
                    models.CharField(
                        blank=True,
                        max_length=16,
                        validators=[modality.nodes.validators.Fits("PerformedLocation")],
                    ),
                ),
                (
                    "accept_unknown_callers",
                    models.BooleanField(
                        default=False,
                        help_text="Anyone who reaches the DICOM port may then store, but do nothing else.",
                        verbose_name="take objects from unregistered callers",
                    ),
                ),
                (
                    "max_associations",
                    models.PositiveSmallIntegerField(
                        default=32,
                        validators=[
                            django.core.validators.MinValueValidator(1),
                            django.core.validators.MaxValueValidator(128),
                        ],
                        verbose_name="associations at once",
                    ),
                ),
                (
                    "request_timeout_s",
                    models.FloatField(
                        default=10,
                        help_text="From connecting to the end of a caller's request, a TLS handshake included.",
                        validators=[
                            django.core.validators.MinValueValidator(1),
                            django.core.validators.MaxValueValidator(600),
                        ],
                        verbose_name="association request timeout (s)",
                    ),
                ),
                (
                    "idle_timeout_s",
                    models.FloatField(
                        default=60,
                        help_text="A caller that makes no progress for this long is cut off.",
                        validators=[
                            django.core.validators.MinValueValidator(1),
                            django.core.validators.MaxValueValidator(3600),
                        ],
                        verbose_name="idle timeout (s)",
                    ),
                ),
                (
                    "max_pdu",
                    models.PositiveIntegerField(
                        default=1048576,
                        validators=[
                            django.core.validators.MinValueValidator(4096),
                            django.core.validators.MaxValueValidator(4194304),
                        ],
                        verbose_name="PDU size (bytes)",
                    ),
                ),
                (
                    "uid_root",
                    models.CharField(
                        blank=True,
                        help_text="The site's own registered root. Empty makes UIDs under 2.25.",
                        max_length=64,
                        validators=[modality.nodes.validators.validate_uid_root],
                        verbose_name="UID root",
                    ),
                ),
                (
                    "coding_scheme",
                    models.CharField(
                        choices=[
                            ("SCT", "SCT (current)"),
                            ("SRT", "SRT (retired)"),
                            ("SNM3", "SNM3 (retired)"),
                        ],
                        default="SCT",
                        help_text="For anatomy and view codes. Old archives may know only SRT or SNM3.",
                        max_length=4,
                    ),
                ),
                (
                    "character_set",
                    models.CharField(
                        blank=True,
                        choices=modality.nodes.models.station.character_sets,
                        help_text="For new objects. Empty keeps the order's own. What does not fit gets UTF-8.",
                        max_length=64,
                    ),
                ),
                (
                    "pixel_spacing",
                    models.BooleanField(
                        default=False,
                        help_text="For viewers that cannot measure by Imager Pixel Spacing.",
                        verbose_name="add Pixel Spacing to mammograms",
                    ),
                ),
                (
                    "voi_tables",
                    models.BooleanField(
                        default=False,
                        help_text="For viewers that ignore VOI LUT Function, and so draw our windows too hard.",
                        verbose_name="add VOI LUT tables to mammograms",
                    ),
                ),
                (
                    "further_patient_data",
                    models.BooleanField(
                        default=False,
                        help_text="The worklist's address, telephone, birth name and the like.",
                        verbose_name="copy further patient data into images",
                    ),
                ),
                (
                    "study_description_source",
                    models.CharField(
                        choices=[
                            ("procedure", "Requested procedure description"),
                            ("procedure_code", "Meaning of the requested procedure code"),
                            ("step", "Scheduled step description"),
                            ("protocol", "Protocol name"),
                        ],
                        default="procedure",
                        help_text="The protocol name stands in when the order has no such text.",
                        max_length=16,
                    ),
                ),
                (
                    "worklist_interval_s",
                    models.PositiveIntegerField(
                        default=300,
                        help_text="0 refreshes only at start and on request.",
                        validators=[django.core.validators.MaxValueValidator(86400)],
                        verbose_name="refresh every (s)",
                    ),
                ),
                (
                    "worklist_days_before",
                    models.PositiveSmallIntegerField(
                        default=0,
                        validators=[django.core.validators.MaxValueValidator(365)],
                        verbose_name="days before today",
                    ),
                ),
                (
                    "worklist_days_after",
                    models.PositiveSmallIntegerField(
                        default=0,
                        validators=[django.core.validators.MaxValueValidator(365)],
                        verbose_name="days after today",
                    ),
                ),
                (
                    "worklist_modality",
                    models.CharField(
                        blank=True,
                        default="MG",
                        help_text="Empty asks for every modality.",
                        max_length=16,
                        validators=[modality.nodes.validators.Fits("Modality")],
                        verbose_name="modality",
                    ),
                ),
                (
                    "worklist_this_station",
                    models.BooleanField(default=True, verbose_name="only this station's steps"),
                ),
                (
                    "worklist_limit",
                    models.PositiveIntegerField(
                        default=5000,
                        validators=[
                            django.core.validators.MinValueValidator(1),
                            django.core.validators.MaxValueValidator(50000),
                        ],
                        verbose_name="most rows per answer",
                    ),
                ),
                (
                    "priors_count",
                    models.PositiveSmallIntegerField(
                        default=2,
                        help_text="The patient's latest mammography studies. 0 fetches none.",
                        validators=[django.core.validators.MaxValueValidator(20)],
                        verbose_name="prior studies to fetch",
                    ),
                ),
                (
                    "priors_when_scheduled",
                    models.BooleanField(
                        default=True,
                        help_text="And not only when an exam starts.",
                        verbose_name="fetch for the whole schedule",
                    ),
                ),
                (
                    "armed_timeout_s",
                    models.PositiveIntegerField(
                        default=900,
                        validators=[
                            django.core.validators.MinValueValidator(1),
                            django.core.validators.MaxValueValidator(86400),
                        ],
                        verbose_name="disarm after (s)",
                    ),
                ),
                (
                    "reserve_mb",
                    models.PositiveIntegerField(
                        default=250,
                        help_text="With less free space than this, no exposure is started and nothing is received.",
                        verbose_name="disk reserve (MB)",
                    ),
                ),
                (
                    "warn_below_mb",
                    models.PositiveIntegerField(
                        default=5000,
                        help_text="And always below eight times the reserve.",
                        verbose_name="warn below (MB)",
                    ),
                ),
                (
                    "clean_up_below_mb",
                    models.PositiveIntegerField(
                        default=10000,
                        help_text="With less free space, the oldest archived studies are deleted. 0 deletes none.",
                        verbose_name="clean up below (MB)",
                    ),
                ),
                (
                    "clean_up_until_mb",
                    models.PositiveIntegerField(default=20000, verbose_name="clean up until (MB)"),
                ),
                (
                    "keep_studies_days",
                    models.PositiveSmallIntegerField(
                        default=1,
                        validators=[django.core.validators.MaxValueValidator(36500)],
                        verbose_name="keep every study for (days)",
                    ),
                ),
                (
                    "withheld_retention_days",
                    models.PositiveSmallIntegerField(
                        default=30,
                        help_text="Until then, one that no archive has keeps its study from being cleaned up.",
                        validators=[django.core.validators.MaxValueValidator(36500)],
                        verbose_name="keep rejected images for (days)",
                    ),
                ),
                (
                    "qc_retention_days",
                    models.PositiveSmallIntegerField(
                        default=730,
                        help_text="They are then deleted, and their results stay. 0 keeps them.",
                        validators=[django.core.validators.MaxValueValidator(36500)],
                        verbose_name="keep QC images for (days)",
                    ),
                ),
                (
                    "make_notes",
                    models.BooleanField(
                        default=True,
                        help_text="Tell every node that has an image when it is rejected or replaced.",
                        verbose_name="make rejection notes",
                    ),
                ),
                (
                    "send_rejects",
                    models.BooleanField(
                        default=False,
                        help_text="They follow the rules, each with its note. Otherwise they stay here.",
                        verbose_name="send rejected images",
                    ),
                ),
                (
                    "frame_retention_days",
                    models.PositiveSmallIntegerField(
                        default=7,
                        help_text="How long a device's frame is kept once its objects are stored.",
                    ),
                ),
                (
                    "archive_at_shutdown",
                    models.BooleanField(
                        default=False,
                        help_text="Send everything not yet archived before the console stops.",
                    ),
                ),
                (
                    "shutdown_wait_s",
                    models.PositiveIntegerField(
                        default=60,
                        validators=[django.core.validators.MaxValueValidator(3600)],
                        verbose_name="wait at shutdown (s)",
                    ),
                ),
                (
                    "tls_certificate",
                    models.TextField(
                        blank=True,
                        help_text="PEM, then any intermediate certificates. Emptying it removes the key too.",
                        validators=[django.core.validators.MaxLengthValidator(1048576)],
                        verbose_name="our certificate",
                    ),
                ),
                (
                    "tls_private_key",
                    models.TextField(
                        blank=True,
                        validators=[django.core.validators.MaxLengthValidator(1048576)],
                        verbose_name="our private key",
                    ),
                ),
                (
                    "tls_trusted",
                    models.TextField(
                        blank=True,
                        help_text="PEM: your authorities' certificates, or those of the nodes themselves.",
                        validators=[django.core.validators.MaxLengthValidator(1048576)],
                        verbose_name="trusted certificates",
                    ),
                ),
                (
                    "tls_incoming",
                    models.CharField(
                        choices=[
                            ("off", "Plain only"),
                            ("optional", "TLS or plain"),
                            ("required", "TLS only"),
                        ],
                        default="off",
                        max_length=8,
                        verbose_name="incoming associations",
                    ),
                ),
                (
                    "tls_mutual",
                    models.BooleanField(
                        default=True, verbose_name="TLS callers must show a trusted certificate"
                    ),
                ),
                (
                    "default_device",
                    models.ForeignKey(
                        blank=True,
                        help_text="For exams that name no device. Empty takes the oldest enabled one.",
                        null=True,
                        on_delete=django.db.models.deletion.SET_NULL,
                        related_name="+",
                        to="nodes.device",
                    ),
                ),
            ],
            options={
                "verbose_name_plural": "station",
            },
        ),
        migrations.CreateModel(
            name="Calibration",
            fields=[
                (
                    "id",
                    models.BigAutoField(
                        auto_created=True, primary_key=True, serialize=False, verbose_name="ID"
                    ),
                ),
                ("version", models.PositiveIntegerField()),
                ("made_at", models.DateTimeField(default=django.utils.timezone.now)),
                ("withdrawn_at", models.DateTimeField(blank=True, null=True)),
                ("detector_id", models.CharField(blank=True, max_length=64)),
                ("rows", models.PositiveIntegerField()),
                ("columns", models.PositiveIntegerField()),
                ("bits", models.PositiveSmallIntegerField()),
                (
                    "file",
                    models.CharField(help_text="In the data folder's calibrations.", max_length=64),
                ),
                ("defects", models.PositiveIntegerField()),
                (
                    "problem",
                    models.TextField(
                        blank=True, help_text="Why its maps could not be used last time."
                    ),
                ),
                (
                    "device",
                    models.ForeignKey(
                        on_delete=django.db.models.deletion.PROTECT,
                        related_name="calibrations",
                        to="nodes.device",
                    ),
                ),
            ],
            options={
                "ordering": ["-id"],
                "constraints": [
                    models.UniqueConstraint(fields=("device", "version"), name="one_version")
                ],
            },
        ),
    ]
