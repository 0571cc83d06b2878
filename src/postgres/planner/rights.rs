//! The executor checks EXECUTE on every function in a plan, also on those that the query did not name.

use pgrx::pg_sys::{self, Oid, PlannerInfo};

/// Stands behind the planner's operators in a plan. Their own functions belong to the extension, and
/// are revoked with the rest of a schema's. This one is built in, takes any arguments, and gives a
/// value other than zero for a row, so that a recheck passes.
pub const INERT_FUNCTION: Oid = Oid::from_u32(pg_sys::F_NUM_NONNULLS);

/// Whether the plan may hold a call that the query does not make.
///
/// # Safety
/// `root` is planning a query.
pub unsafe fn may_execute(root: *mut PlannerInfo, function: Oid) -> bool {
    let is_granted_to = |role: Oid| {
        let execute = pg_sys::ACL_EXECUTE as pg_sys::AclMode;
        // SAFETY: it only looks in the catalogs.
        unsafe {
            #[cfg(feature = "pg15")]
            let result = pg_sys::pg_proc_aclcheck(function, role, execute);
            #[cfg(not(feature = "pg15"))]
            let result =
                pg_sys::object_aclcheck(pg_sys::ProcedureRelationId, function, role, execute);
            result == pg_sys::AclResult::ACLCHECK_OK
        }
    };
    // SAFETY: as the caller promises. The flag has the plan made again for another role.
    is_granted_to(pg_sys::ACL_ID_PUBLIC.into())
        || unsafe {
            (*(*root).glob).dependsOnRole = true;
            is_granted_to(pg_sys::GetUserId())
        }
}
