\echo Use "ALTER EXTENSION nearest UPDATE" to load this file. \quit

CREATE FUNCTION rtree_last_search_reasons()
    RETURNS TABLE (relation regclass, reason text, hint text)
    LANGUAGE c VOLATILE PARALLEL RESTRICTED ROWS 1
    AS 'MODULE_PATHNAME', 'nearest_rtree_last_search_reasons';
COMMENT ON FUNCTION rtree_last_search_reasons() IS
    'why this connection''s last search function read a table without an index';
