"""Create the places and their index."""

import sqlalchemy as sa
from alembic import op

from nearest_orm.sqlalchemy import PointType

revision = "0001"
down_revision = None


def upgrade() -> None:
    op.execute("CREATE EXTENSION IF NOT EXISTS nearest")
    op.create_table(
        "places",
        sa.Column("id", sa.Integer, primary_key=True),
        sa.Column("name", sa.Text, nullable=False),
        sa.Column("location", PointType, nullable=False),
    )
    op.create_index("places_location_rtree", "places", ["location"], postgresql_using="rtree")


def downgrade() -> None:
    op.drop_table("places")
