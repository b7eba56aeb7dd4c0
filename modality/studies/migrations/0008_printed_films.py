from django.db import migrations, models


class Migration(migrations.Migration):
    dependencies = [("studies", "0007_tomosynthesis")]

    operations = [
        migrations.AlterField(
            model_name="instance",
            name="origin",
            field=models.CharField(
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
    ]
