\echo Use "CREATE EXTENSION nearest_postgis" to load this file. \quit

CREATE OPERATOR CLASS geometry_ops DEFAULT FOR TYPE geometry USING rtree AS
    OPERATOR 3 &&,
    OPERATOR 7 ~,
    OPERATOR 8 @,
    OPERATOR 15 <-> FOR ORDER BY float_ops,
    OPERATOR 20 |<=| (internal, record),
    OPERATOR 21 |>=| (internal, record),
    OPERATOR 22 |<>| (internal, record) FOR ORDER BY float_ops;
COMMENT ON OPERATOR CLASS geometry_ops USING rtree IS 'PostGIS geometries of any kind, in the plane';
COMMENT ON OPERATOR FAMILY geometry_ops USING rtree IS 'PostGIS geometries of any kind, in the plane';

CREATE OPERATOR CLASS geography_ops DEFAULT FOR TYPE geography USING rtree AS
    OPERATOR 15 <-> FOR ORDER BY float_ops,
    OPERATOR 20 |<=| (internal, record),
    OPERATOR 21 |>=| (internal, record),
    OPERATOR 22 |<>| (internal, record) FOR ORDER BY float_ops;
COMMENT ON OPERATOR CLASS geography_ops USING rtree IS 'PostGIS geographies of any kind, on the globe';
COMMENT ON OPERATOR FAMILY geography_ops USING rtree IS 'PostGIS geographies of any kind, on the globe';

-- These stand outside the classes, as they do after an update from a version that lacked them.
ALTER OPERATOR FAMILY geometry_ops USING rtree ADD
    OPERATOR 1 << (geometry, geometry),
    OPERATOR 2 &< (geometry, geometry),
    OPERATOR 4 &> (geometry, geometry),
    OPERATOR 5 >> (geometry, geometry),
    OPERATOR 6 ~= (geometry, geometry),
    OPERATOR 9 &<| (geometry, geometry),
    OPERATOR 10 <<| (geometry, geometry),
    OPERATOR 11 |>> (geometry, geometry),
    OPERATOR 12 |&> (geometry, geometry),
    OPERATOR 18 <#> (geometry, geometry) FOR ORDER BY float_ops;

ALTER OPERATOR FAMILY geography_ops USING rtree ADD
    OPERATOR 3 && (geography, geography);
