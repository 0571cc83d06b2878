CREATE FUNCTION rtree_check(index regclass, heap bool DEFAULT false) RETURNS void
    LANGUAGE c STRICT PARALLEL RESTRICTED AS 'MODULE_PATHNAME', 'nearest_rtree_check';
COMMENT ON FUNCTION rtree_check(regclass, bool) IS
    'raises an error if an rtree index is damaged or, with heap, differs from its table';

CREATE FUNCTION rtree_stats(index regclass)
    RETURNS TABLE (
        format_version int, height int, pages bigint, free_pages bigint, entries bigint,
        fill float8, overlap float8
    )
    LANGUAGE c STRICT PARALLEL RESTRICTED ROWS 1 AS 'MODULE_PATHNAME', 'nearest_rtree_stats';
COMMENT ON FUNCTION rtree_stats(regclass) IS 'the size and quality of an rtree index';

CREATE FUNCTION rtree_nodes(index regclass)
    RETURNS TABLE (block bigint, level int, entries int, bounds box)
    LANGUAGE c STRICT PARALLEL RESTRICTED AS 'MODULE_PATHNAME', 'nearest_rtree_nodes';
COMMENT ON FUNCTION rtree_nodes(regclass) IS 'a row for each node of an rtree index';

CREATE FUNCTION rtree_kernels() RETURNS text
    LANGUAGE c STABLE PARALLEL SAFE AS 'MODULE_PATHNAME', 'nearest_rtree_kernels';
COMMENT ON FUNCTION rtree_kernels() IS 'the vector instructions that searches use on this server';
