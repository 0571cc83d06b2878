/* Stands in for an extension that audits reads: it reports each as a notice, or refuses it. */

#include "postgres.h"

#include "access/sysattr.h"
#include "executor/executor.h"
#include "fmgr.h"
#include "utils/lsyscache.h"

PG_MODULE_MAGIC;

void _PG_init(void);

#if PG_VERSION_NUM >= 160000
typedef RTEPermissionInfo Read;
static bool see_reads(List *entries, List *reads, bool raises)
#else
typedef RangeTblEntry Read;
static bool see_reads(List *reads, bool raises)
#endif
{
    ListCell *cell;

    foreach (cell, reads)
    {
        Read *read = lfirst(cell);
        char *table = get_rel_name(read->relid);
        int member = -1;

        if (table == NULL || !(read->requiredPerms & ACL_SELECT))
            continue;
        while ((member = bms_next_member(read->selectedCols, member)) >= 0)
        {
            char *column = get_attname(read->relid, member + FirstLowInvalidHeapAttributeNumber, true);

            if (column != NULL && strcmp(column, "forbidden") == 0)
                ereport(ERROR, errcode(ERRCODE_INSUFFICIENT_PRIVILEGE), errmsg("the hook refuses"));
            ereport(NOTICE, errmsg("%s.%s", table, column ? column : "*"));
        }
    }
    return true;
}

void _PG_init(void)
{
    ExecutorCheckPerms_hook = see_reads;
}
