-- The searches are PARALLEL UNSAFE because a view or a policy that they read may be.

CREATE FUNCTION knn_support(internal) RETURNS internal
    LANGUAGE c IMMUTABLE STRICT PARALLEL SAFE AS 'MODULE_PATHNAME', 'nearest_knn_support';
COMMENT ON FUNCTION knn_support(internal) IS 'planner support for knn';

CREATE FUNCTION knn(
    source anyelement, origin anycompatible, k bigint DEFAULT NULL,
    metric text DEFAULT NULL, region "any" DEFAULT NULL,
    min_distance float8 DEFAULT NULL, max_distance float8 DEFAULT NULL,
    farthest bool DEFAULT false, ties bool DEFAULT false, method text DEFAULT 'auto',
    key name DEFAULT NULL
) RETURNS TABLE (item anyelement, distance float8)
    LANGUAGE c STABLE PARALLEL UNSAFE COST 1000 SUPPORT knn_support
    AS 'MODULE_PATHNAME', 'nearest_knn';
COMMENT ON FUNCTION knn(
    anyelement, anycompatible, bigint, text, "any", float8, float8, bool, bool, text, name
) IS 'the k rows of a table nearest to an origin, or farthest from it, in order';

CREATE FUNCTION knn_join_support(internal) RETURNS internal
    LANGUAGE c IMMUTABLE STRICT PARALLEL SAFE AS 'MODULE_PATHNAME', 'nearest_knn_join_support';
COMMENT ON FUNCTION knn_join_support(internal) IS 'planner support for knn_join';

CREATE FUNCTION knn_join(
    source anyelement, target anycompatible, k bigint DEFAULT 1,
    metric text DEFAULT NULL, max_distance float8 DEFAULT NULL, ties bool DEFAULT false,
    key name DEFAULT NULL, target_key name DEFAULT NULL
) RETURNS TABLE (item anyelement, neighbor anycompatible, rank bigint, distance float8)
    LANGUAGE c STABLE PARALLEL UNSAFE COST 1000 SUPPORT knn_join_support
    AS 'MODULE_PATHNAME', 'nearest_knn_join';
COMMENT ON FUNCTION knn_join(anyelement, anycompatible, bigint, text, float8, bool, name, name) IS
    'for each row of one table, the k nearest rows of another';

CREATE FUNCTION rtree_last_search()
    RETURNS TABLE (
        method text, indexed bool, pages_read bigint, candidates bigint, rows_fetched bigint
    )
    LANGUAGE c VOLATILE PARALLEL RESTRICTED ROWS 1
    AS 'MODULE_PATHNAME', 'nearest_rtree_last_search';
COMMENT ON FUNCTION rtree_last_search() IS 'what this connection''s last search function did';

CREATE FUNCTION rtree_last_search_reasons()
    RETURNS TABLE (relation regclass, reason text, hint text)
    LANGUAGE c VOLATILE PARALLEL RESTRICTED ROWS 1
    AS 'MODULE_PATHNAME', 'nearest_rtree_last_search_reasons';
COMMENT ON FUNCTION rtree_last_search_reasons() IS
    'why this connection''s last search function read a table without an index';
