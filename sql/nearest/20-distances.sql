CREATE FUNCTION sphere_distance(point, point) RETURNS float8
    LANGUAGE c IMMUTABLE STRICT PARALLEL SAFE COST 5
    AS 'MODULE_PATHNAME', 'nearest_sphere_distance';
COMMENT ON FUNCTION sphere_distance(point, point) IS
    'great-circle metres between two points of (longitude, latitude)';
CREATE OPERATOR <~> (
    LEFTARG = point, RIGHTARG = point, FUNCTION = sphere_distance, COMMUTATOR = <~>
);
COMMENT ON OPERATOR <~> (point, point) IS 'great-circle distance';

CREATE FUNCTION manhattan_distance(point, point) RETURNS float8
    LANGUAGE c IMMUTABLE STRICT PARALLEL SAFE
    AS 'MODULE_PATHNAME', 'nearest_manhattan_distance';
COMMENT ON FUNCTION manhattan_distance(point, point) IS
    'sum of the absolute differences of two points';
CREATE OPERATOR <+> (
    LEFTARG = point, RIGHTARG = point, FUNCTION = manhattan_distance, COMMUTATOR = <+>
);
COMMENT ON OPERATOR <+> (point, point) IS 'Manhattan distance';

CREATE FUNCTION euclidean_distance(float8[], float8[]) RETURNS float8
    LANGUAGE c IMMUTABLE STRICT PARALLEL SAFE
    AS 'MODULE_PATHNAME', 'nearest_array_euclidean_distance';
COMMENT ON FUNCTION euclidean_distance(float8[], float8[]) IS
    'straight-line distance between two points given as arrays';
CREATE OPERATOR <-> (
    LEFTARG = float8[], RIGHTARG = float8[], FUNCTION = euclidean_distance, COMMUTATOR = <->
);
COMMENT ON OPERATOR <-> (float8[], float8[]) IS 'Euclidean distance';

CREATE FUNCTION manhattan_distance(float8[], float8[]) RETURNS float8
    LANGUAGE c IMMUTABLE STRICT PARALLEL SAFE
    AS 'MODULE_PATHNAME', 'nearest_array_manhattan_distance';
COMMENT ON FUNCTION manhattan_distance(float8[], float8[]) IS
    'sum of the absolute differences of two points given as arrays';
CREATE OPERATOR <+> (
    LEFTARG = float8[], RIGHTARG = float8[], FUNCTION = manhattan_distance, COMMUTATOR = <+>
);
COMMENT ON OPERATOR <+> (float8[], float8[]) IS 'Manhattan distance';
