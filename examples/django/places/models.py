from django.db import models

from nearest_orm.django import PointField, RTreeIndex


class Place(models.Model):
    name: "models.TextField[str, str]" = models.TextField()
    location = PointField()

    distance: float  # Set by the queries that measure it.

    class Meta:
        db_table = "places"
        indexes = (RTreeIndex(fields=["location"], name="places_location_rtree"),)
