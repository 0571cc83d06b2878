from django.contrib.gis.db import models

from nearest_orm.django import RTreeIndex


class Place(models.Model):
    geometry = models.PointField(spatial_index=False)
    geography = models.PointField(geography=True, spatial_index=False)

    class Meta:
        indexes = (
            RTreeIndex(fields=["geometry"]),
            RTreeIndex(fields=["geography"], fillfactor=70),
            RTreeIndex(
                fields=["geometry"], name="partial", include=["id"], condition=models.Q(id__lt=0)
            ),
        )
