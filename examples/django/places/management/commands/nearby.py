from collections.abc import Iterable

from django.core.management import BaseCommand
from django.db.models import QuerySet
from places.models import Place

from nearest_orm import Point
from nearest_orm.django import After, Distance, knn

PARIS = Point(2.35, 48.85)


def fetch_by_index(query: QuerySet[Place]) -> list[Place]:
    plan = query.explain()
    assert "Index Scan using places_location_rtree" in plan, plan
    return list(query)


class Command(BaseCommand):
    help = "Nearest places with Django. Run `migrate` and load ../places.sql first."

    def handle(self, *_: object, **__: object) -> None:
        places = Place.objects.annotate(distance=Distance("location", PARIS, "sphere"))
        self.show("nearest", fetch_by_index(places.order_by("distance")[:4]))

        ordered = remaining = places.order_by("distance", "pk")
        for number in (1, 2, 3):
            page = fetch_by_index(remaining[:5])
            self.show(f"page {number}", page)
            remaining = ordered.filter(After(distance=page[-1].distance, pk=page[-1].pk))

        self.show("beyond 50 km", knn(Place, PARIS, 4, metric="sphere", min_distance=50_000))

    def show(self, title: str, places: Iterable[Place]) -> None:
        for place in places:
            where = f"{place.location.x:.2f} east, {place.distance:.0f} m"
            self.stdout.write(f"{title}: {place.name} at {where}")
