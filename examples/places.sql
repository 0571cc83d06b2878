-- Rows for the ORM examples: a skewed grid over France. Each position is used twice, so that
-- pages of an odd size end between two rows at the same distance.
INSERT INTO places (name, location)
SELECT 'place ' || n, point(-4 + n / 2 % 100 * 0.12, 42 + n / 200 * 0.09 + n / 2 % 7 * 0.001)
FROM generate_series(0, 19999) AS n;

ANALYZE places;
