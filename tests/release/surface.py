"""Everything that users can name, a line each."""

import re
from pathlib import Path

import psycopg

from harness.tools import ROOT

FOLDER = Path(__file__).parent
EXTENSIONS = ("nearest", "nearest_postgis", "nearest_cube")

MEMBERS = """SELECT classid, objid FROM pg_depend JOIN pg_extension e ON e.oid = refobjid
    WHERE refclassid = 'pg_extension'::regclass AND deptype = 'e' AND extname = %(extension)s"""

CATALOG = f"""WITH member AS ({MEMBERS})
    SELECT format('function %%s(%%s) RETURNS %%s',
        proname, pg_get_function_arguments(oid), pg_get_function_result(oid))
    FROM pg_proc JOIN member ON (classid, objid) = (tableoid, oid)
    UNION ALL SELECT format('operator %%s RETURNS %%s', oid::regoperator, oprresult::regtype)
    FROM pg_operator JOIN member ON (classid, objid) = (tableoid, oid)
    UNION ALL SELECT format('class %%s FOR %%s%%s',
        opcname, opcintype::regtype, CASE WHEN opcdefault THEN ' DEFAULT' END)
    FROM pg_opclass JOIN member ON (classid, objid) = (tableoid, oid)
    UNION ALL SELECT format('family %%s %%s %%s', opfname,
        CASE amoppurpose WHEN 'o' THEN 'ORDER BY' ELSE 'WHERE' END, amopopr::regoperator)
    FROM pg_opfamily f JOIN member ON (classid, objid) = (f.tableoid, f.oid)
    JOIN pg_amop ON amopfamily = f.oid
    UNION ALL SELECT format('access method %%s', amname)
    FROM pg_am JOIN member ON (classid, objid) = (tableoid, oid)"""

SETTINGS = """SELECT concat_ws(' ', 'setting', name, vartype, context, 'DEFAULT', boot_val, unit)
    FROM pg_settings WHERE name LIKE 'nearest.%'"""


# Whole catalog rows, with names for object IDs.
DEFINITIONS = f"""WITH member AS ({MEMBERS}),
    family AS (SELECT objid FROM member WHERE classid = 'pg_opfamily'::regclass)
    SELECT concat_ws(' ', pg_describe_object(classid, objid, 0),
        obj_description(objid, classid::regclass::name)) FROM member
    UNION ALL SELECT concat_ws(' ', pg_get_functiondef(oid), proacl)
    FROM pg_proc JOIN member ON (classid, objid) = (tableoid, oid)
    UNION ALL SELECT (oid::regoperator, oprcode, oprcom::regoperator, oprnegate::regoperator,
        oprrest, oprjoin, oprcanmerge, oprcanhash)::text
    FROM pg_operator JOIN member ON (classid, objid) = (tableoid, oid)
    UNION ALL SELECT (opcname, opcintype::regtype, opckeytype::regtype, opcdefault)::text
    FROM pg_opclass JOIN member ON (classid, objid) = (tableoid, oid)
    UNION ALL SELECT concat_ws(' ', pg_describe_object(o.tableoid, oid, 0), amoppurpose,
        pg_describe_object('pg_opfamily'::regclass, nullif(amopsortfamily, 0), 0))
    FROM pg_amop o JOIN family ON amopfamily = objid
    UNION ALL SELECT pg_describe_object(p.tableoid, oid, 0)
    FROM pg_amproc p JOIN family ON amprocfamily = objid"""


def snapshot_path(extension, version):
    return FOLDER / (f"{extension}.txt" if version == "0.1.0" else f"{extension}--{version}.txt")


def current(db, extension):
    lines = [line for (line,) in db.execute(CATALOG, {"extension": extension})]
    if extension == "nearest":
        lines += index_options(db)  # This also loads the library, which defines the settings.
        lines += [line for (line,) in db.execute(SETTINGS)]
        targets = re.findall(r"^([a-z-]+):.*## ", (ROOT / "Makefile").read_text(), re.MULTILINE)
        lines += [f"make {target}" for target in targets]
    return sorted(lines)


def index_options(db):
    """No catalog lists them, so the names come from the source and the ranges from the server."""
    source = (ROOT / "src/postgres/am/options.rs").read_text()
    for name in re.findall(r'name: c"(\w+)"', source):
        try:
            db.execute(
                "CREATE TABLE probe (p point);"
                f" CREATE INDEX ON probe USING rtree (p) WITH ({name} = -1)"
            )
        except psycopg.errors.InvalidParameterValue as error:
            least, most = re.findall(r'"(\d+)"', error.diag.message_detail)
            yield f"index option {name} FROM {least} TO {most}"


def definitions(db, extension):
    return sorted(line for (line,) in db.execute(DEFINITIONS, {"extension": extension}))


def without_comment(db, extension):
    query = f"""SELECT pg_describe_object(classid, objid, 0) FROM ({MEMBERS}) member
        WHERE obj_description(objid, classid::regclass::name) IS NULL"""
    return [name for (name,) in db.execute(query, {"extension": extension})]
