-- src/postgres/keys/strategy.rs says what the strategy numbers mean.

CREATE OPERATOR CLASS point_ops DEFAULT FOR TYPE point USING rtree AS
    OPERATOR 1 <<,
    OPERATOR 5 >>,
    OPERATOR 6 ~=,
    OPERATOR 8 <@ (point, box),
    OPERATOR 8 <@ (point, circle),
    OPERATOR 8 <@ (point, polygon),
    OPERATOR 10 <<|,
    OPERATOR 11 |>>,
    OPERATOR 29 <^,
    OPERATOR 30 >^,
    OPERATOR 15 <-> (point, point) FOR ORDER BY float_ops,
    OPERATOR 15 <-> (point, box) FOR ORDER BY float_ops,
    OPERATOR 15 <-> (point, circle) FOR ORDER BY float_ops,
    OPERATOR 15 <-> (point, lseg) FOR ORDER BY float_ops,
    OPERATOR 15 <-> (point, line) FOR ORDER BY float_ops,
    OPERATOR 15 <-> (point, path) FOR ORDER BY float_ops,
    OPERATOR 15 <-> (point, polygon) FOR ORDER BY float_ops,
    OPERATOR 16 <~> FOR ORDER BY float_ops,
    OPERATOR 17 <+> FOR ORDER BY float_ops,
    OPERATOR 20 |<=| (internal, record),
    OPERATOR 21 |>=| (internal, record),
    OPERATOR 22 |<>| (internal, record) FOR ORDER BY float_ops;
COMMENT ON OPERATOR CLASS point_ops USING rtree IS 'points, under all three distances';
COMMENT ON OPERATOR FAMILY point_ops USING rtree IS 'points, under all three distances';

CREATE OPERATOR CLASS box_ops DEFAULT FOR TYPE box USING rtree AS
    OPERATOR 1 <<,
    OPERATOR 2 &<,
    OPERATOR 3 &&,
    OPERATOR 4 &>,
    OPERATOR 5 >>,
    OPERATOR 6 ~=,
    OPERATOR 7 @>,
    OPERATOR 8 <@,
    OPERATOR 9 &<|,
    OPERATOR 10 <<|,
    OPERATOR 11 |>>,
    OPERATOR 12 |&>,
    OPERATOR 7 @> (box, point),
    OPERATOR 15 <-> (box, point) FOR ORDER BY float_ops,
    OPERATOR 20 |<=| (internal, record),
    OPERATOR 21 |>=| (internal, record),
    OPERATOR 22 |<>| (internal, record) FOR ORDER BY float_ops;
COMMENT ON OPERATOR CLASS box_ops USING rtree IS 'boxes';
COMMENT ON OPERATOR FAMILY box_ops USING rtree IS 'boxes';

CREATE OPERATOR CLASS circle_ops DEFAULT FOR TYPE circle USING rtree AS
    OPERATOR 1 <<,
    OPERATOR 2 &<,
    OPERATOR 3 &&,
    OPERATOR 4 &>,
    OPERATOR 5 >>,
    OPERATOR 6 ~=,
    OPERATOR 7 @>,
    OPERATOR 8 <@,
    OPERATOR 9 &<|,
    OPERATOR 10 <<|,
    OPERATOR 11 |>>,
    OPERATOR 12 |&>,
    OPERATOR 7 @> (circle, point),
    OPERATOR 15 <-> (circle, point) FOR ORDER BY float_ops,
    OPERATOR 20 |<=| (internal, record),
    OPERATOR 21 |>=| (internal, record),
    OPERATOR 22 |<>| (internal, record) FOR ORDER BY float_ops;
COMMENT ON OPERATOR CLASS circle_ops USING rtree IS 'circles';
COMMENT ON OPERATOR FAMILY circle_ops USING rtree IS 'circles';

CREATE OPERATOR CLASS poly_ops DEFAULT FOR TYPE polygon USING rtree AS
    OPERATOR 1 <<,
    OPERATOR 2 &<,
    OPERATOR 3 &&,
    OPERATOR 4 &>,
    OPERATOR 5 >>,
    OPERATOR 6 ~=,
    OPERATOR 7 @>,
    OPERATOR 8 <@,
    OPERATOR 9 &<|,
    OPERATOR 10 <<|,
    OPERATOR 11 |>>,
    OPERATOR 12 |&>,
    OPERATOR 7 @> (polygon, point),
    OPERATOR 15 <-> (polygon, point) FOR ORDER BY float_ops,
    OPERATOR 20 |<=| (internal, record),
    OPERATOR 21 |>=| (internal, record),
    OPERATOR 22 |<>| (internal, record) FOR ORDER BY float_ops;
COMMENT ON OPERATOR CLASS poly_ops USING rtree IS 'polygons';
COMMENT ON OPERATOR FAMILY poly_ops USING rtree IS 'polygons';

CREATE OPERATOR CLASS lseg_ops DEFAULT FOR TYPE lseg USING rtree AS
    OPERATOR 8 <@ (lseg, box),
    OPERATOR 13 ?# (lseg, box),
    OPERATOR 15 <-> (lseg, point) FOR ORDER BY float_ops,
    OPERATOR 20 |<=| (internal, record),
    OPERATOR 21 |>=| (internal, record),
    OPERATOR 22 |<>| (internal, record) FOR ORDER BY float_ops;
COMMENT ON OPERATOR CLASS lseg_ops USING rtree IS 'line segments';
COMMENT ON OPERATOR FAMILY lseg_ops USING rtree IS 'line segments';

CREATE OPERATOR CLASS path_ops DEFAULT FOR TYPE path USING rtree AS
    OPERATOR 15 <-> (path, point) FOR ORDER BY float_ops,
    OPERATOR 20 |<=| (internal, record),
    OPERATOR 21 |>=| (internal, record),
    OPERATOR 22 |<>| (internal, record) FOR ORDER BY float_ops;
COMMENT ON OPERATOR CLASS path_ops USING rtree IS 'paths';
COMMENT ON OPERATOR FAMILY path_ops USING rtree IS 'paths';

CREATE OPERATOR CLASS float8_array_ops DEFAULT FOR TYPE float8[] USING rtree AS
    OPERATOR 15 <-> FOR ORDER BY float_ops,
    OPERATOR 17 <+> FOR ORDER BY float_ops,
    OPERATOR 20 |<=| (internal, record),
    OPERATOR 21 |>=| (internal, record),
    OPERATOR 22 |<>| (internal, record) FOR ORDER BY float_ops;
COMMENT ON OPERATOR CLASS float8_array_ops USING rtree IS 'points of 1 to 8 dimensions';
COMMENT ON OPERATOR FAMILY float8_array_ops USING rtree IS 'points of 1 to 8 dimensions';
