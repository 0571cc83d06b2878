CREATE OPERATOR FAMILY integer_ops USING rtree;
COMMENT ON OPERATOR FAMILY integer_ops USING rtree IS 'integers as filter columns';

CREATE OPERATOR CLASS int2_ops DEFAULT FOR TYPE int2 USING rtree FAMILY integer_ops AS
    OPERATOR 1 <,
    OPERATOR 2 <=,
    OPERATOR 3 =,
    OPERATOR 4 >=,
    OPERATOR 5 >;
COMMENT ON OPERATOR CLASS int2_ops USING rtree IS 'int2 as a filter column';

CREATE OPERATOR CLASS int4_ops DEFAULT FOR TYPE int4 USING rtree FAMILY integer_ops AS
    OPERATOR 1 <,
    OPERATOR 2 <=,
    OPERATOR 3 =,
    OPERATOR 4 >=,
    OPERATOR 5 >;
COMMENT ON OPERATOR CLASS int4_ops USING rtree IS 'int4 as a filter column';

CREATE OPERATOR CLASS int8_ops DEFAULT FOR TYPE int8 USING rtree FAMILY integer_ops AS
    OPERATOR 1 <,
    OPERATOR 2 <=,
    OPERATOR 3 =,
    OPERATOR 4 >=,
    OPERATOR 5 >;
COMMENT ON OPERATOR CLASS int8_ops USING rtree IS 'int8 as a filter column';

ALTER OPERATOR FAMILY integer_ops USING rtree ADD
    OPERATOR 1 < (int2, int4),
    OPERATOR 2 <= (int2, int4),
    OPERATOR 3 = (int2, int4),
    OPERATOR 4 >= (int2, int4),
    OPERATOR 5 > (int2, int4),
    OPERATOR 1 < (int2, int8),
    OPERATOR 2 <= (int2, int8),
    OPERATOR 3 = (int2, int8),
    OPERATOR 4 >= (int2, int8),
    OPERATOR 5 > (int2, int8),
    OPERATOR 1 < (int4, int2),
    OPERATOR 2 <= (int4, int2),
    OPERATOR 3 = (int4, int2),
    OPERATOR 4 >= (int4, int2),
    OPERATOR 5 > (int4, int2),
    OPERATOR 1 < (int4, int8),
    OPERATOR 2 <= (int4, int8),
    OPERATOR 3 = (int4, int8),
    OPERATOR 4 >= (int4, int8),
    OPERATOR 5 > (int4, int8),
    OPERATOR 1 < (int8, int2),
    OPERATOR 2 <= (int8, int2),
    OPERATOR 3 = (int8, int2),
    OPERATOR 4 >= (int8, int2),
    OPERATOR 5 > (int8, int2),
    OPERATOR 1 < (int8, int4),
    OPERATOR 2 <= (int8, int4),
    OPERATOR 3 = (int8, int4),
    OPERATOR 4 >= (int8, int4),
    OPERATOR 5 > (int8, int4);

CREATE OPERATOR FAMILY datetime_ops USING rtree;
COMMENT ON OPERATOR FAMILY datetime_ops USING rtree IS 'dates and timestamps as filter columns';

CREATE OPERATOR CLASS date_ops DEFAULT FOR TYPE date USING rtree FAMILY datetime_ops AS
    OPERATOR 1 <,
    OPERATOR 2 <=,
    OPERATOR 3 =,
    OPERATOR 4 >=,
    OPERATOR 5 >;
COMMENT ON OPERATOR CLASS date_ops USING rtree IS 'date as a filter column';

CREATE OPERATOR CLASS timestamp_ops DEFAULT FOR TYPE timestamp USING rtree FAMILY datetime_ops AS
    OPERATOR 1 <,
    OPERATOR 2 <=,
    OPERATOR 3 =,
    OPERATOR 4 >=,
    OPERATOR 5 >;
COMMENT ON OPERATOR CLASS timestamp_ops USING rtree IS 'timestamp as a filter column';

CREATE OPERATOR CLASS timestamptz_ops DEFAULT FOR TYPE timestamptz USING rtree FAMILY datetime_ops AS
    OPERATOR 1 <,
    OPERATOR 2 <=,
    OPERATOR 3 =,
    OPERATOR 4 >=,
    OPERATOR 5 >;
COMMENT ON OPERATOR CLASS timestamptz_ops USING rtree IS 'timestamptz as a filter column';

ALTER OPERATOR FAMILY datetime_ops USING rtree ADD
    OPERATOR 1 < (date, timestamp),
    OPERATOR 2 <= (date, timestamp),
    OPERATOR 3 = (date, timestamp),
    OPERATOR 4 >= (date, timestamp),
    OPERATOR 5 > (date, timestamp),
    OPERATOR 1 < (date, timestamptz),
    OPERATOR 2 <= (date, timestamptz),
    OPERATOR 3 = (date, timestamptz),
    OPERATOR 4 >= (date, timestamptz),
    OPERATOR 5 > (date, timestamptz),
    OPERATOR 1 < (timestamp, date),
    OPERATOR 2 <= (timestamp, date),
    OPERATOR 3 = (timestamp, date),
    OPERATOR 4 >= (timestamp, date),
    OPERATOR 5 > (timestamp, date),
    OPERATOR 1 < (timestamp, timestamptz),
    OPERATOR 2 <= (timestamp, timestamptz),
    OPERATOR 3 = (timestamp, timestamptz),
    OPERATOR 4 >= (timestamp, timestamptz),
    OPERATOR 5 > (timestamp, timestamptz),
    OPERATOR 1 < (timestamptz, date),
    OPERATOR 2 <= (timestamptz, date),
    OPERATOR 3 = (timestamptz, date),
    OPERATOR 4 >= (timestamptz, date),
    OPERATOR 5 > (timestamptz, date),
    OPERATOR 1 < (timestamptz, timestamp),
    OPERATOR 2 <= (timestamptz, timestamp),
    OPERATOR 3 = (timestamptz, timestamp),
    OPERATOR 4 >= (timestamptz, timestamp),
    OPERATOR 5 > (timestamptz, timestamp);

CREATE OPERATOR CLASS bool_ops DEFAULT FOR TYPE bool USING rtree AS
    OPERATOR 1 <,
    OPERATOR 2 <=,
    OPERATOR 3 =,
    OPERATOR 4 >=,
    OPERATOR 5 >;
COMMENT ON OPERATOR CLASS bool_ops USING rtree IS 'bool as a filter column';
COMMENT ON OPERATOR FAMILY bool_ops USING rtree IS 'bool as a filter column';

CREATE OPERATOR CLASS text_ops DEFAULT FOR TYPE text USING rtree AS
    OPERATOR 3 =;
COMMENT ON OPERATOR CLASS text_ops USING rtree IS 'text or varchar as a filter column';
COMMENT ON OPERATOR FAMILY text_ops USING rtree IS 'text or varchar as a filter column';

CREATE OPERATOR CLASS uuid_ops DEFAULT FOR TYPE uuid USING rtree AS
    OPERATOR 3 =;
COMMENT ON OPERATOR CLASS uuid_ops USING rtree IS 'uuid as a filter column';
COMMENT ON OPERATOR FAMILY uuid_ops USING rtree IS 'uuid as a filter column';

CREATE OPERATOR CLASS enum_ops DEFAULT FOR TYPE anyenum USING rtree AS
    OPERATOR 3 =;
COMMENT ON OPERATOR CLASS enum_ops USING rtree IS 'an enum as a filter column';
COMMENT ON OPERATOR FAMILY enum_ops USING rtree IS 'an enum as a filter column';
