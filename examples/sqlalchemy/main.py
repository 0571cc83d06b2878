"""Nearest places with SQLAlchemy. Run `alembic upgrade head` and load ../places.sql first."""

from collections.abc import Sequence

from models import Place, engine
from sqlalchemy import Row, Select, select, tuple_
from sqlalchemy.orm import Session

from nearest_orm import Point
from nearest_orm.sqlalchemy import distance, knn

PARIS = Point(2.35, 48.85)


def fetch_by_index(session: Session, query: Select[Place, float]) -> Sequence[Row[Place, float]]:
    explain = f"EXPLAIN {query.compile(engine, compile_kwargs={'literal_binds': True})}"
    plan = "\n".join(session.connection().exec_driver_sql(explain).scalars())
    assert "Index Scan using places_location_rtree" in plan, plan
    return session.execute(query).all()


def show(title: str, rows: Sequence[Row[Place, float]]) -> None:
    for place, metres in rows:
        print(f"{title}: {place.name} at {place.location.x:.2f} east, {metres:.0f} m")


with Session(engine) as session:
    metres = distance(Place.location, PARIS, "sphere")
    show("nearest", fetch_by_index(session, select(Place, metres).order_by(metres).limit(4)))

    first_page = query = select(Place, metres).order_by(metres, Place.id).limit(5)
    for number in (1, 2, 3):
        page = fetch_by_index(session, query)
        show(f"page {number}", page)
        last, last_metres = page[-1]
        query = first_page.where(tuple_(metres, Place.id) > (last_metres, last.id))

    beyond = knn(Place, PARIS, 4, metric="sphere", min_distance=50_000)
    show("beyond 50 km", session.execute(beyond).all())
