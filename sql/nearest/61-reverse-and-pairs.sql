CREATE FUNCTION reverse_knn_support(internal) RETURNS internal
    LANGUAGE c IMMUTABLE STRICT PARALLEL SAFE AS 'MODULE_PATHNAME', 'nearest_reverse_knn_support';
COMMENT ON FUNCTION reverse_knn_support(internal) IS 'planner support for reverse_knn';

CREATE FUNCTION reverse_knn(
    source anyelement, sites anycompatible, k bigint DEFAULT 1, among "any" DEFAULT NULL,
    metric text DEFAULT NULL, method text DEFAULT 'auto',
    key name DEFAULT NULL, among_key name DEFAULT NULL
) RETURNS TABLE (item anyelement, site int, distance float8)
    LANGUAGE c STABLE PARALLEL UNSAFE COST 1000 SUPPORT reverse_knn_support
    AS 'MODULE_PATHNAME', 'nearest_reverse_knn';
COMMENT ON FUNCTION reverse_knn(anyelement, anycompatible, bigint, "any", text, text, name, name) IS
    'the rows of a table that have one of the sites among their k nearest';

CREATE FUNCTION closest_pairs_support(internal) RETURNS internal
    LANGUAGE c IMMUTABLE STRICT PARALLEL SAFE AS 'MODULE_PATHNAME', 'nearest_closest_pairs_support';
COMMENT ON FUNCTION closest_pairs_support(internal) IS 'planner support for closest_pairs';

CREATE FUNCTION closest_pairs(
    source anyelement, target anycompatible, k bigint DEFAULT 1, region "any" DEFAULT NULL,
    metric text DEFAULT NULL, max_distance float8 DEFAULT NULL, ties bool DEFAULT false,
    method text DEFAULT 'auto', key name DEFAULT NULL, target_key name DEFAULT NULL
) RETURNS TABLE (item anyelement, neighbor anycompatible, distance float8)
    LANGUAGE c STABLE PARALLEL UNSAFE COST 1000 SUPPORT closest_pairs_support
    AS 'MODULE_PATHNAME', 'nearest_closest_pairs';
COMMENT ON FUNCTION closest_pairs(
    anyelement, anycompatible, bigint, "any", text, float8, bool, text, name, name
) IS 'the k closest pairs of a row of one table and a row of another, in order';
