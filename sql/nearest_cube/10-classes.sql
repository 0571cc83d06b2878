\echo Use "CREATE EXTENSION nearest_cube" to load this file. \quit

CREATE OPERATOR CLASS cube_ops DEFAULT FOR TYPE cube USING rtree AS
    OPERATOR 3 &&,
    OPERATOR 6 =,
    OPERATOR 7 @>,
    OPERATOR 8 <@,
    OPERATOR 15 <-> FOR ORDER BY float_ops,
    OPERATOR 17 <#> FOR ORDER BY float_ops,
    OPERATOR 20 |<=| (internal, record),
    OPERATOR 21 |>=| (internal, record),
    OPERATOR 22 |<>| (internal, record) FOR ORDER BY float_ops;
COMMENT ON OPERATOR CLASS cube_ops USING rtree IS 'cubes of up to 8 dimensions';
COMMENT ON OPERATOR FAMILY cube_ops USING rtree IS 'cubes of up to 8 dimensions';
