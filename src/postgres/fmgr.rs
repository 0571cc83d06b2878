//! Being called by PostgreSQL's function manager, and calling it.

use std::ffi::{CStr, c_char};

use pgrx::pg_sys::{self, Datum, Oid};

/// Exports a version-1 C function for `sql/` to declare. The body gets a [`Call`] and gives a `Datum`.
macro_rules! sql_function {
    ($(#[$attribute:meta])* fn $name:ident($call:pat_param) $body:block) => {
        $(#[$attribute])*
        #[unsafe(no_mangle)]
        unsafe extern "C-unwind" fn $name(
            fcinfo: pgrx::pg_sys::FunctionCallInfo,
        ) -> pgrx::pg_sys::Datum {
            #[unsafe(export_name = concat!("pg_finfo_", stringify!($name)))]
            extern "C" fn info() -> &'static pgrx::pg_sys::Pg_finfo_record {
                &pgrx::pg_sys::Pg_finfo_record { api_version: 1 }
            }
            fn run($call: $crate::postgres::fmgr::Call) -> pgrx::pg_sys::Datum $body
            // SAFETY: PostgreSQL passes a valid call, and this frame holds nothing to drop.
            unsafe { pgrx::pgrx_extern_c_guard(|| run($crate::postgres::fmgr::Call::new(fcinfo))) }
        }
    };
}

/// A call in progress.
#[derive(Clone, Copy)]
pub struct Call(pg_sys::FunctionCallInfo);

impl Call {
    /// # Safety
    /// `fcinfo` is valid for as long as the result is used.
    pub unsafe fn new(fcinfo: pg_sys::FunctionCallInfo) -> Self {
        Self(fcinfo)
    }

    #[inline]
    pub fn raw(self) -> pg_sys::FunctionCallInfo {
        self.0
    }

    /// Describes the rows of `columns` columns that the function returns, in the current context.
    pub fn row_descriptor(self, columns: usize) -> pg_sys::TupleDesc {
        let mut descriptor = std::ptr::null_mut();
        // SAFETY: the call is valid, and a composite result has a descriptor.
        unsafe {
            let class = pg_sys::get_call_result_type(self.0, std::ptr::null_mut(), &mut descriptor);
            assert_eq!(class, pg_sys::TypeFuncClass::TYPEFUNC_COMPOSITE);
            assert_eq!((*descriptor).natts as usize, columns);
            pg_sys::BlessTupleDesc(descriptor)
        }
    }

    /// `None` for NULL.
    #[inline]
    pub fn argument(self, position: usize) -> Option<Datum> {
        // SAFETY: the call is valid, and has `nargs` arguments.
        let argument = unsafe { (*self.0).args.as_slice((*self.0).nargs as usize)[position] };
        (!argument.isnull).then_some(argument.value)
    }

    /// An argument of a strict function.
    #[inline]
    pub fn required(self, position: usize) -> Datum {
        self.argument(position).expect("a strict function gets no NULL")
    }

    /// The type of a polymorphic argument, as the query gives it.
    pub fn argument_type(self, position: usize) -> pg_sys::Oid {
        // SAFETY: the call is valid.
        unsafe { pg_sys::get_fn_expr_argtype((*self.0).flinfo, position as i32) }
    }

    /// Returns a set of rows all at once. `fill` hands each to its argument.
    pub fn return_rows(self, fill: impl FnOnce(&mut dyn FnMut(&[Option<Datum>]))) -> Datum {
        // SAFETY: `InitMaterializedSRF` raises an error unless `resultinfo` is a `ReturnSetInfo`.
        let result = unsafe {
            pg_sys::InitMaterializedSRF(self.0, 0);
            *(*self.0).resultinfo.cast::<pg_sys::ReturnSetInfo>()
        };
        fill(&mut |row| {
            let mut values: Vec<Datum> =
                row.iter().map(|value| value.unwrap_or(Datum::null())).collect();
            let mut nulls: Vec<bool> = row.iter().map(Option::is_none).collect();
            // SAFETY: the row has a value for each column, of the type that `sql/` declares.
            unsafe {
                assert_eq!(row.len(), (*result.setDesc).natts as usize);
                let (values, nulls) = (values.as_mut_ptr(), nulls.as_mut_ptr());
                pg_sys::tuplestore_putvalues(result.setResult, result.setDesc, values, nulls);
            }
        });
        Datum::null()
    }
}

#[inline]
pub fn float8(value: f64) -> Datum {
    Datum::from(value.to_bits())
}

#[inline]
pub fn as_float8(datum: Datum) -> f64 {
    f64::from_bits(datum.value() as u64)
}

pub const NUMBER_TYPES: [Oid; 6] = [
    pg_sys::FLOAT8OID,
    pg_sys::FLOAT4OID,
    pg_sys::INT2OID,
    pg_sys::INT4OID,
    pg_sys::INT8OID,
    pg_sys::NUMERICOID,
];

/// A value of one of [`NUMBER_TYPES`], rounded. `None` for another type.
///
/// # Safety
/// `datum` is of that type.
pub unsafe fn as_number(type_oid: Oid, datum: Datum) -> Option<f64> {
    let bits = datum.value();
    Some(match type_oid {
        pg_sys::FLOAT8OID => as_float8(datum),
        pg_sys::FLOAT4OID => f32::from_bits(bits as u32).into(),
        pg_sys::INT2OID => (bits as i16).into(),
        pg_sys::INT4OID => (bits as i32).into(),
        pg_sys::INT8OID => bits as i64 as f64,
        // SAFETY: as the caller promises.
        pg_sys::NUMERICOID => unsafe {
            pgrx::direct_function_call(pg_sys::numeric_float8_no_overflow, &[Some(datum)])?
        },
        _ => return None,
    })
}

/// The bytes after a value's length, which need not be aligned.
///
/// # Safety
/// `datum` is of a type of varying length, and it and the current memory context live for `'a`.
#[inline]
pub unsafe fn varlena_bytes<'a>(datum: Datum) -> &'a [u8] {
    let mut value = datum.cast_mut_ptr::<pg_sys::varlena>();
    // SAFETY: as the caller promises.
    unsafe {
        if pgrx::varatt_is_1b_e(value) || pgrx::varatt_is_4b_c(value) {
            value = pg_sys::pg_detoast_datum(value);
        }
        pgrx::varlena_to_byte_slice(value)
    }
}

/// `SET_VARSIZE`
#[inline]
pub fn length_word(bytes: usize) -> u32 {
    (if cfg!(target_endian = "little") { bytes << 2 } else { bytes }) as u32
}

pub fn as_oid(datum: Datum) -> Oid {
    Oid::from(datum.value() as u32)
}

/// A name from the catalogs, for a message.
///
/// # Safety
/// `text` is null or a C string.
pub unsafe fn lossy(text: *const c_char) -> String {
    if text.is_null() {
        return "?".into();
    }
    // SAFETY: as the caller promises.
    unsafe { CStr::from_ptr(text) }.to_string_lossy().into()
}

pub fn name_of(name: &pg_sys::NameData) -> &CStr {
    // SAFETY: a name ends in a zero.
    unsafe { CStr::from_ptr(name.data.as_ptr()) }
}

/// The fixed part of a type's row in the catalog.
pub fn type_form(type_oid: Oid) -> Option<pg_sys::FormData_pg_type> {
    let cache = pg_sys::SysCacheIdentifier::TYPEOID as i32;
    // SAFETY: the row is a `pg_type` one, and is copied before its release.
    unsafe {
        let row = pg_sys::SearchSysCache1(cache, type_oid.into());
        let form = *pg_sys::heap_tuple_get_struct::<pg_sys::FormData_pg_type>(row).as_ref()?;
        pg_sys::ReleaseSysCache(row);
        Some(form)
    }
}

pub fn type_name(type_oid: Oid) -> String {
    // SAFETY: `format_type_be` returns a C string or raises an error.
    unsafe { lossy(pg_sys::format_type_be(type_oid)) }
}

/// An operator in a given schema, whatever `search_path` is. Invalid if there is none.
pub fn operator_in(schema: &CStr, name: &CStr, left: Oid, right: Oid) -> Oid {
    // SAFETY: these only build a list of two names and look in the catalogs.
    unsafe {
        let names = [schema, name].map(|name| pg_sys::makeString(name.as_ptr().cast_mut()));
        let append = |list, name: *mut pg_sys::String| pg_sys::lappend(list, name.cast());
        pg_sys::OpernameGetOprid(names.into_iter().fold(std::ptr::null_mut(), append), left, right)
    }
}

pub fn built_in_operator(name: &CStr, left: Oid, right: Oid) -> Oid {
    operator_in(c"pg_catalog", name, left, right)
}

/// A function, looked up once. It may cache things in the memory context that it was
/// made in, and so must not outlive that.
pub struct Function(Box<pg_sys::FmgrInfo>);

impl Function {
    pub fn of_operator(operator: Oid) -> Self {
        // SAFETY: it only looks in the catalogs.
        Self::new(unsafe { pg_sys::get_opcode(operator) })
    }

    pub fn new(function: Oid) -> Self {
        let mut info = Box::<pg_sys::FmgrInfo>::default();
        // SAFETY: `fmgr_info` fills in `info`, or raises an error if there is no such function.
        unsafe { pg_sys::fmgr_info(function, &mut *info) };
        Self(info)
    }

    /// # Safety
    /// As for [`call`].
    pub unsafe fn call(&mut self, left: Datum, right: Datum) -> Option<Datum> {
        // SAFETY: as the caller promises.
        unsafe { call(&mut self.0, left, right) }
    }

    /// # Safety
    /// As for [`call`].
    pub unsafe fn call_on(&mut self, only: Datum) -> Option<Datum> {
        // SAFETY: as the caller promises.
        unsafe { call_all(&mut self.0, [only]) }
    }

    /// # Safety
    /// As for [`call`].
    pub unsafe fn call_with(
        &mut self,
        [left, right]: [Datum; 2],
        third: Option<Datum>,
    ) -> Option<Datum> {
        // SAFETY: as the caller promises.
        unsafe {
            match third {
                None => self.call(left, right),
                Some(third) => call_all(&mut self.0, [left, right, third]),
            }
        }
    }
}

/// Calls a function of two arguments that may return NULL, which `FunctionCall2` would refuse.
///
/// # Safety
/// `function` is initialised, and the arguments are of its types.
#[inline]
pub unsafe fn call(function: &mut pg_sys::FmgrInfo, left: Datum, right: Datum) -> Option<Datum> {
    // SAFETY: as the caller promises.
    unsafe { call_all(function, [left, right]) }
}

#[inline]
unsafe fn call_all<const N: usize>(
    function: &mut pg_sys::FmgrInfo,
    arguments: [Datum; N],
) -> Option<Datum> {
    #[repr(C)]
    struct Frame<const N: usize>(pg_sys::FunctionCallInfoBaseData, [pg_sys::NullableDatum; N]);

    let address = function.fn_addr.expect("the function is initialised");
    let call = pg_sys::FunctionCallInfoBaseData {
        flinfo: function,
        nargs: N as i16,
        ..Default::default()
    };
    let mut frame =
        Frame(call, arguments.map(|value| pg_sys::NullableDatum { value, isnull: false }));
    let fcinfo = (&raw mut frame).cast();
    // SAFETY: the frame is laid out as a call with these arguments, and the closure holds nothing to drop.
    let result = unsafe { pg_sys::ffi::pg_guard_ffi_boundary(|| address(fcinfo)) };
    (!frame.0.isnull).then_some(result)
}
