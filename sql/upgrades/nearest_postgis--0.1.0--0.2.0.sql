\echo Use "ALTER EXTENSION nearest_postgis UPDATE" to load this file. \quit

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
COMMENT ON OPERATOR CLASS geography_ops USING rtree IS 'PostGIS geographies of any kind, on the globe';
COMMENT ON OPERATOR FAMILY geography_ops USING rtree IS 'PostGIS geographies of any kind, on the globe';
