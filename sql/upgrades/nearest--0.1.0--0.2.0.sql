\echo Use "ALTER EXTENSION nearest UPDATE" to load this file. \quit
