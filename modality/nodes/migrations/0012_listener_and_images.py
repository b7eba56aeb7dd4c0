import django.core.validators
from django.db import migrations, models


def between(low: int, high: int) -> list[django.core.validators.BaseValidator]:
    return [
        django.core.validators.MinValueValidator(low),
        django.core.validators.MaxValueValidator(high),
    ]


class Migration(migrations.Migration):
    dependencies = [("nodes", "0011_disk_space")]

    operations = [
        migrations.AddField(
            model_name="station",
            name="max_associations",
            field=models.PositiveSmallIntegerField(
                default=32, validators=between(1, 128), verbose_name="associations at once"
            ),
        ),
        migrations.AddField(
            model_name="station",
            name="idle_timeout_s",
            field=models.FloatField(
                default=60,
                help_text="A caller that makes no progress for this long is cut off.",
                validators=between(1, 3600),
                verbose_name="idle timeout (s)",
            ),
        ),
        migrations.AddField(
            model_name="station",
            name="max_pdu",
            field=models.PositiveIntegerField(
                default=1048576, validators=between(4096, 4194304), verbose_name="PDU size (bytes)"
            ),
        ),
        migrations.AddField(
            model_name="station",
            name="pixel_spacing",
            field=models.BooleanField(
                default=False,
                help_text="For viewers that cannot measure by Imager Pixel Spacing.",
                verbose_name="add Pixel Spacing to mammograms",
            ),
        ),
        migrations.AddField(
            model_name="station",
            name="further_patient_data",
            field=models.BooleanField(
                default=False,
                help_text="The worklist's address, telephone, birth name and the like.",
                verbose_name="copy further patient data into images",
            ),
        ),
        migrations.AddField(
            model_name="device",
            name="dismissed",
            field=models.JSONField(default=list, editable=False),
        ),
    ]
