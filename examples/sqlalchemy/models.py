from sqlalchemy import Index, Text, create_engine
from sqlalchemy.orm import DeclarativeBase, Mapped, mapped_column

from nearest_orm import Point
from nearest_orm.sqlalchemy import PointType

# The server is named by PGHOST, PGDATABASE and the other libpq variables.
engine = create_engine("postgresql+psycopg://")


class Base(DeclarativeBase):
    pass


class Place(Base):
    __tablename__ = "places"
    __table_args__ = (Index("places_location_rtree", "location", postgresql_using="rtree"),)

    id: Mapped[int] = mapped_column(primary_key=True)
    name: Mapped[str] = mapped_column(Text)
    location: Mapped[Point] = mapped_column(PointType)
