//! Reading and making expression trees.

use std::ptr::{NonNull, null_mut};

use pgrx::pg_sys::{self, Datum, List, Node, NodeTag, Oid};

use crate::postgres::list::{items, list_of, oids};
use crate::postgres::{fmgr, memory};

/// An expression in the planner's memory. None is kept beyond the call that was given it.
#[derive(Clone, Copy)]
pub struct Expr(NonNull<Node>);

/// The kinds of expression that conditions are made of.
pub enum Form {
    Operator {
        operator: Oid,
        left: Expr,
        right: Expr,
    },
    /// A comparison of rows, by its first pair.
    Rows {
        operator: Oid,
        left: Expr,
        right: Expr,
    },
    /// `left operator ANY (array)`
    Any {
        operator: Oid,
        left: Expr,
        array: Expr,
        collation: Oid,
    },
    Call {
        function: Oid,
        arguments: Vec<Expr>,
    },
    Row(Vec<Expr>),
    And(Vec<Expr>),
    Or(Vec<Expr>),
    /// `NOT`, `IS FALSE` or `IS TRUE`: passes when the operand has this value.
    Is(Expr, bool),
    Constant(Option<Datum>),
    Other,
}

impl Expr {
    /// # Safety
    /// `node` is an expression of the query being planned.
    pub unsafe fn new<T>(node: *mut T) -> Self {
        Self(NonNull::new(node.cast()).expect("an expression is not null"))
    }

    /// # Safety
    /// `list` is null or holds expressions of the query being planned.
    pub unsafe fn all(list: *mut List) -> Vec<Self> {
        // SAFETY: as the caller promises.
        unsafe { items::<Node>(list).map(|node| Self::new(node)).collect() }
    }

    pub fn as_ptr<T>(self) -> *mut T {
        self.0.as_ptr().cast()
    }

    pub fn tag(self) -> NodeTag {
        // SAFETY: every node starts with its tag.
        unsafe { self.0.as_ref().type_ }
    }

    pub fn type_oid(self) -> Oid {
        // SAFETY: this is an expression.
        unsafe { pg_sys::exprType(self.as_ptr()) }
    }

    pub fn type_modifier(self) -> i32 {
        // SAFETY: this is an expression.
        unsafe { pg_sys::exprTypmod(self.as_ptr()) }
    }

    /// Without the casts that only drop a type modifier or a domain.
    pub fn unlabelled(mut self) -> Self {
        while self.tag() == NodeTag::T_RelabelType {
            // SAFETY: the node is what its tag says.
            self = unsafe { Self::new((*self.as_ptr::<pg_sys::RelabelType>()).arg) };
        }
        self
    }

    /// The function that an operator or a call runs.
    pub fn function(self) -> Option<Oid> {
        // SAFETY: each arm reads the node as the type that its tag names.
        unsafe {
            match self.tag() {
                NodeTag::T_OpExpr => {
                    pg_sys::set_opfuncid(self.as_ptr());
                    Some((*self.as_ptr::<pg_sys::OpExpr>()).opfuncid)
                }
                NodeTag::T_FuncExpr => Some((*self.as_ptr::<pg_sys::FuncExpr>()).funcid),
                _ => None,
            }
        }
    }

    /// Those of an operator or a call. Any other expression has none.
    pub fn arguments(self) -> Vec<Self> {
        // SAFETY: each arm reads the node as the type that its tag names.
        unsafe {
            Self::all(match self.tag() {
                NodeTag::T_OpExpr => (*self.as_ptr::<pg_sys::OpExpr>()).args,
                NodeTag::T_FuncExpr => (*self.as_ptr::<pg_sys::FuncExpr>()).args,
                _ => null_mut(),
            })
        }
    }

    /// `None` for NULL too.
    pub fn constant(self) -> Option<Datum> {
        if let Form::Constant(value) = self.form() { value } else { None }
    }

    pub fn form(self) -> Form {
        // SAFETY: each arm reads the node as the type that its tag names.
        unsafe {
            // Every recursion over conditions passes through here.
            pg_sys::check_stack_depth();
            match self.tag() {
                NodeTag::T_OpExpr => {
                    let node = &*self.as_ptr::<pg_sys::OpExpr>();
                    match Self::all(node.args)[..] {
                        [left, right] => Form::Operator { operator: node.opno, left, right },
                        _ => Form::Other,
                    }
                }
                NodeTag::T_RowCompareExpr => {
                    let node = &*self.as_ptr::<pg_sys::RowCompareExpr>();
                    let [left, right] = [node.largs, node.rargs].map(|row| Self::all(row)[0]);
                    Form::Rows { operator: oids(node.opnos)[0], left, right }
                }
                NodeTag::T_ScalarArrayOpExpr => {
                    let node = &*self.as_ptr::<pg_sys::ScalarArrayOpExpr>();
                    let (operator, collation) = (node.opno, node.inputcollid);
                    match Self::all(node.args)[..] {
                        [left, array] if node.useOr => {
                            Form::Any { operator, left, array, collation }
                        }
                        _ => Form::Other,
                    }
                }
                NodeTag::T_FuncExpr => {
                    let node = &*self.as_ptr::<pg_sys::FuncExpr>();
                    Form::Call { function: node.funcid, arguments: Self::all(node.args) }
                }
                NodeTag::T_RowExpr => {
                    Form::Row(Self::all((*self.as_ptr::<pg_sys::RowExpr>()).args))
                }
                NodeTag::T_BoolExpr => {
                    let node = &*self.as_ptr::<pg_sys::BoolExpr>();
                    match node.boolop {
                        pg_sys::BoolExprType::AND_EXPR => Form::And(Self::all(node.args)),
                        pg_sys::BoolExprType::OR_EXPR => Form::Or(Self::all(node.args)),
                        _ => Form::Is(Self::all(node.args)[0], false),
                    }
                }
                NodeTag::T_BooleanTest => {
                    let node = &*self.as_ptr::<pg_sys::BooleanTest>();
                    match node.booltesttype {
                        pg_sys::BoolTestType::IS_TRUE => Form::Is(Self::new(node.arg), true),
                        pg_sys::BoolTestType::IS_FALSE => Form::Is(Self::new(node.arg), false),
                        _ => Form::Other,
                    }
                }
                NodeTag::T_Const => {
                    let node = &*self.as_ptr::<pg_sys::Const>();
                    Form::Constant((!node.constisnull).then_some(node.constvalue))
                }
                _ => Form::Other,
            }
        }
    }

    pub fn boolean(value: bool) -> Self {
        Self::by_value(pg_sys::BOOLOID, 1, Some(value.into()))
    }

    pub fn integer(value: i32) -> Self {
        Self::by_value(pg_sys::INT4OID, 4, Some(value.into()))
    }

    pub fn float8(value: Option<f64>) -> Self {
        Self::by_value(pg_sys::FLOAT8OID, 8, value.map(fmgr::float8))
    }

    /// A `regoperator` or the like.
    pub fn object(type_oid: Oid, object: Oid) -> Self {
        Self::by_value(type_oid, 4, Some(object.into()))
    }

    fn by_value(type_oid: Oid, bytes: i32, value: Option<Datum>) -> Self {
        let (datum, is_null) = (value.unwrap_or(Datum::null()), value.is_none());
        // SAFETY: the callers' types are passed by value.
        unsafe {
            Self::new(pg_sys::makeConst(type_oid, -1, Oid::INVALID, bytes, datum, is_null, true))
        }
    }

    pub fn row(fields: impl IntoIterator<Item = Self>) -> Self {
        let row = memory::allocate(pg_sys::RowExpr {
            xpr: pg_sys::Expr { type_: NodeTag::T_RowExpr },
            args: Self::list(fields),
            row_typeid: pg_sys::RECORDOID,
            row_format: pg_sys::CoercionForm::COERCE_EXPLICIT_CALL,
            colnames: null_mut(),
            location: -1,
        });
        // SAFETY: it was just made.
        unsafe { Self::new(row) }
    }

    pub fn operator(operator: Oid, function: Oid, result: Oid, [left, right]: [Self; 2]) -> Self {
        let (left, right, none) = (left.as_ptr(), right.as_ptr(), Oid::INVALID);
        // SAFETY: it makes an operator's node.
        unsafe {
            let node = pg_sys::make_opclause(operator, result, false, left, right, none, none);
            (*node.cast::<pg_sys::OpExpr>()).opfuncid = function;
            Self::new(node)
        }
    }

    pub fn call(function: Oid, result: Oid, arguments: impl IntoIterator<Item = Self>) -> Self {
        let (arguments, none) = (Self::list(arguments), Oid::INVALID);
        let form = pg_sys::CoercionForm::COERCE_EXPLICIT_CALL;
        // SAFETY: it only makes a node.
        unsafe { Self::new(pg_sys::makeFuncExpr(function, result, arguments, none, none, form)) }
    }

    pub fn list(elements: impl IntoIterator<Item = Self>) -> *mut List {
        list_of(elements.into_iter().map(Self::as_ptr::<Node>))
    }
}

impl PartialEq for Expr {
    fn eq(&self, other: &Self) -> bool {
        // SAFETY: both are nodes.
        unsafe { pg_sys::equal(self.as_ptr(), other.as_ptr()) }
    }
}

/// The B-tree family by which values of a type sort, unless a query says otherwise.
pub fn sort_family(type_oid: Oid) -> Oid {
    // SAFETY: it only looks in the catalogs, and returns an entry that is never freed.
    unsafe {
        (*pg_sys::lookup_type_cache(type_oid, pg_sys::TYPECACHE_BTREE_OPFAMILY as i32)).btree_opf
    }
}
