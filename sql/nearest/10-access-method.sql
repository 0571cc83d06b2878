\echo Use "CREATE EXTENSION nearest" to load this file. \quit

CREATE FUNCTION rtree_handler(internal) RETURNS index_am_handler
    LANGUAGE c STRICT AS 'MODULE_PATHNAME', 'nearest_rtree_handler';
COMMENT ON FUNCTION rtree_handler(internal) IS 'handler of the rtree access method';

CREATE ACCESS METHOD rtree TYPE INDEX HANDLER rtree_handler;
COMMENT ON ACCESS METHOD rtree IS 'R-tree index for exact proximity queries';

-- The planner puts these three into index scans, with the indexed column on the left. No query can,
-- because no SQL value has the type internal.

CREATE FUNCTION rtree_bound_support(internal) RETURNS internal
    LANGUAGE c STRICT AS 'MODULE_PATHNAME', 'nearest_bound_support';
COMMENT ON FUNCTION rtree_bound_support(internal) IS 'internal: turns conditions into |<=| and |>=|';

CREATE FUNCTION rtree_bound(internal, record) RETURNS boolean
    LANGUAGE c IMMUTABLE STRICT PARALLEL SAFE SUPPORT rtree_bound_support
    AS 'MODULE_PATHNAME', 'nearest_bound';
COMMENT ON FUNCTION rtree_bound(internal, record) IS 'internal: stands behind |<=| and |>=|';

CREATE FUNCTION rtree_reordered(internal, record) RETURNS float8
    LANGUAGE c IMMUTABLE STRICT PARALLEL SAFE AS 'MODULE_PATHNAME', 'nearest_reordered';
COMMENT ON FUNCTION rtree_reordered(internal, record) IS 'internal: stands behind |<>|';

CREATE OPERATOR |<=| (LEFTARG = internal, RIGHTARG = record, FUNCTION = rtree_bound);
COMMENT ON OPERATOR |<=| (internal, record) IS
    'in plans: skip what lies beyond ROW(distance operator, origin, radius)';

CREATE OPERATOR |>=| (LEFTARG = internal, RIGHTARG = record, FUNCTION = rtree_bound);
COMMENT ON OPERATOR |>=| (internal, record) IS
    'in plans: skip what lies within ROW(distance operator, origin, radius)';

CREATE OPERATOR |<>| (LEFTARG = internal, RIGHTARG = record, FUNCTION = rtree_reordered);
COMMENT ON OPERATOR |<>| (internal, record) IS
    'in plans: order by ROW(distance operator, origin, descending, nulls first)';
