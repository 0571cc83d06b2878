CREATE EXTENSION IF NOT EXISTS nearest;

CREATE TABLE places (
    id serial PRIMARY KEY,
    name text NOT NULL,
    location point NOT NULL
);

CREATE INDEX places_location_rtree ON places USING rtree (location);
