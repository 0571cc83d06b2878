"""Statements that write. They are compared by what they return and by the rows that they leave."""

from fuzz.conditions import condition
from fuzz.drafts import Draft, Statement
from fuzz.queries import nearest_rows
from fuzz.schemas import ORIGINS

ALL_ROWS = "SELECT id, kind, closed, CASE WHEN age(xmin) = 0 THEN p::text END FROM t"


def new_key(draft: Draft) -> str:
    return draft.schema.palette.key_value(draft.rng)


def assignment(draft: Draft) -> str:
    """It reads no other table, since which of several joined rows is used is left open."""
    return draft.rng.choice(["kind = a.kind + 1", "closed = -a.id", f"p = {new_key(draft)}"])


def chosen_rows(draft: Draft, joining: str) -> str:
    match draft.rng.randrange(5):
        case 0:
            return f"{joining} {draft.outer_source()} WHERE {condition(draft)}"
        case 1:
            # An array is made once. A subquery could run again, and skip the rows just written.
            return f"WHERE a.id = ANY (ARRAY({nearest_rows(draft, 't a', 'a.id')} FOR UPDATE))"
    return f"WHERE {condition(draft)}"


def update(draft: Draft) -> Statement:
    sql = f"UPDATE t a SET {assignment(draft)} {chosen_rows(draft, 'FROM')} RETURNING a.id"
    return draft.finish(sql, effect=ALL_ROWS)


def delete(draft: Draft) -> Statement:
    sql = f"DELETE FROM t a {chosen_rows(draft, 'USING')} RETURNING a.id"
    return draft.finish(sql, effect=ALL_ROWS)


def merge(draft: Draft) -> Statement:
    outer = draft.outer_source()
    # A row may be matched only once.
    on = f"a.id % {ORIGINS} = o.id % {ORIGINS} AND {condition(draft)}"
    sql = f"""MERGE INTO t a USING {outer} ON {on}
    WHEN MATCHED AND a.flag THEN DELETE WHEN MATCHED THEN UPDATE SET {assignment(draft)}"""
    if draft.chance(0.5):
        sql += f" WHEN NOT MATCHED THEN INSERT (id, p) VALUES (-o.id, {new_key(draft)})"
    return draft.finish(sql, effect=ALL_ROWS)


def exclusive_insert(draft: Draft) -> Statement:
    """The exclusion constraint must turn a row away just when a scan finds one in its way."""
    key_type = draft.schema.key.values.name
    taken = f"(SELECT p::{key_type} FROM t WHERE id = {draft.rng.randint(1, 99)})"
    value = taken if draft.chance(0.5) else new_key(draft)
    row = f"(SELECT 0 id, {value} p, {draft.rng.randrange(5)} kind) n"
    clash = " AND ".join(f"s.{name} {test} n.{name}" for name, test in draft.schema.exclusion)
    return draft.finish(
        f"INSERT INTO slots SELECT * FROM {row} ON CONFLICT ON CONSTRAINT apart DO NOTHING"
        " RETURNING id",
        meaning=f"SELECT id FROM {row} WHERE NOT EXISTS (SELECT FROM slots s WHERE {clash})",
    )
