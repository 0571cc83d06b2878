\echo Use "ALTER EXTENSION nearest_postgis UPDATE" to load this file. \quit
