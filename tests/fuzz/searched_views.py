"""Views of `t` for the search functions. Each has `id`, and the indexed key as `p`."""

# Over the key, and a condition that repeats those of the partial indexes.
VIEWS = {
    "searched_keys": "AS SELECT {key} p, id FROM t",
    "searched_part": "AS SELECT id, {key} p, -id other FROM t WHERE {partial} ORDER BY day",
    "searched_kinds": "AS SELECT id, {key} p, day FROM t WHERE kind IN (1, 2, 4) AND NOT flag",
    "searched_days": "AS SELECT id, p FROM searched_kinds WHERE '2020-01-09' < day",
    "searched_few": """WITH (security_barrier) AS SELECT id, {key} p FROM t
    WHERE label = (SELECT label FROM t WHERE id = 1) AND kind IS NOT NULL""",
    "searched_own": """WITH (security_invoker) AS SELECT id, {key} p FROM t
    WHERE kind IN (SELECT kind FROM origins) AND (closed IS NULL OR flag)""",
}


def searched_views(key_sql: str, predicates: tuple[str, ...]) -> list[str]:
    parts = {"key": key_sql, "partial": next(iter(predicates), "{t}kind IS NULL")}
    parts = {name: sql.format(t="") for name, sql in parts.items()}
    return [f"CREATE VIEW {name} {body.format(**parts)}" for name, body in VIEWS.items()]
