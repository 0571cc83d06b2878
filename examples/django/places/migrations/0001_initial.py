from django.contrib.postgres.operations import CreateExtension
from django.db import migrations, models

from nearest_orm.django import PointField, RTreeIndex


class Migration(migrations.Migration):
    initial = True

    operations = (
        CreateExtension("nearest"),
        migrations.CreateModel(
            name="Place",
            fields=[
                (
                    "id",
                    models.AutoField(
                        primary_key=True, auto_created=True, serialize=False, verbose_name="ID"
                    ),
                ),
                ("name", models.TextField()),
                ("location", PointField()),
            ],
            options={"db_table": "places"},
        ),
        migrations.AddIndex("place", RTreeIndex(fields=["location"], name="places_location_rtree")),
    )
