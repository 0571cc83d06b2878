//! Filter columns, each kept as a number on an axis of its own.

use pgrx::pg_sys::{self, Datum, Oid};

use super::strategy::Comparison;

/// Stands for NULL, below every value.
pub const NULL: f64 = -1e30;
/// Every value lies between this and its negation.
pub const GREATEST: f64 = 1e29;
const INFINITE_TIME: f64 = 1e25;
const MICROSECONDS_A_DAY: f64 = 86_400e6;
/// Integers from here on may share their number.
const EXACT_BELOW: f64 = (1u64 << 53) as f64;

#[derive(Clone, Copy, Debug, PartialEq)]
pub enum LabelType {
    Bool,
    Int2,
    Int4,
    Int8,
    Date,
    Timestamp,
    TimestampTz,
    Enum,
    Text,
    Uuid,
}

/// The numbers that a comparison allows.
pub struct Allowed {
    pub min: f64,
    pub max: f64,
    /// Whether every value with such a number passes.
    pub is_exact: bool,
}

impl LabelType {
    /// From the input type of an operator class or of an operator.
    pub fn of(type_oid: Oid) -> Option<Self> {
        Some(match type_oid {
            pg_sys::BOOLOID => Self::Bool,
            pg_sys::INT2OID => Self::Int2,
            pg_sys::INT4OID => Self::Int4,
            pg_sys::INT8OID => Self::Int8,
            pg_sys::DATEOID => Self::Date,
            pg_sys::TIMESTAMPOID => Self::Timestamp,
            pg_sys::TIMESTAMPTZOID => Self::TimestampTz,
            pg_sys::ANYENUMOID => Self::Enum,
            pg_sys::TEXTOID => Self::Text,
            pg_sys::UUIDOID => Self::Uuid,
            _ => return None,
        })
    }

    pub fn is_time(self) -> bool {
        matches!(self, Self::Date | Self::Timestamp | Self::TimestampTz)
    }

    /// Whether numbers are in the order of their values.
    pub fn is_ordered(self) -> bool {
        !matches!(self, Self::Enum | Self::Text | Self::Uuid)
    }

    /// Equal values get equal numbers. Text is hashed under its collation, which may ignore case.
    ///
    /// # Safety
    /// `value` is of this type.
    pub unsafe fn number(self, value: Option<Datum>, collation: Oid) -> f64 {
        let Some(value) = value else { return NULL };
        let hashed = |function: u32| {
            // SAFETY: the function is the type's own seeded hash, which hash partitioning keeps stable.
            let hash = unsafe {
                pg_sys::OidFunctionCall2Coll(function.into(), collation, value, 0i64.into())
            };
            (hash.value() >> 12) as f64
        };
        let bits = value.value();
        match self {
            Self::Bool => f64::from(bits as u8 != 0),
            Self::Int2 => f64::from(bits as i16),
            Self::Int4 => f64::from(bits as i32),
            Self::Int8 => bits as i64 as f64,
            Self::Enum => f64::from(bits as u32),
            Self::Date => match bits as i32 {
                days @ (i32::MIN | i32::MAX) => INFINITE_TIME.copysign(days.into()),
                days => f64::from(days) * MICROSECONDS_A_DAY,
            },
            Self::Timestamp | Self::TimestampTz => match bits as i64 {
                time @ (i64::MIN | i64::MAX) => INFINITE_TIME.copysign(time as f64),
                time => time as f64,
            },
            Self::Text => hashed(pg_sys::F_HASHTEXTEXTENDED),
            Self::Uuid => hashed(pg_sys::F_UUID_HASH_EXTENDED),
        }
    }

    /// What a column of this type must be to compare so with an `argument` type's `number`.
    pub fn allowed(self, comparison: Comparison, argument: Self, number: f64) -> Allowed {
        // A time zone lies between the two, and one can be set up to a week from UTC.
        let is_zoned = self != argument && [self, argument].contains(&Self::TimestampTz);
        let blur = if is_zoned { 8.0 * MICROSECONDS_A_DAY } else { 0.0 };
        let is_exact =
            !is_zoned && !matches!(self, Self::Text | Self::Uuid) && number.abs() < EXACT_BELOW;
        let (min, max) = match comparison {
            Comparison::Less if is_exact => (-GREATEST, number.next_down()),
            Comparison::Greater if is_exact => (number.next_up(), GREATEST),
            Comparison::Less | Comparison::AtMost => (-GREATEST, number + blur),
            Comparison::Greater | Comparison::AtLeast => (number - blur, GREATEST),
            Comparison::Equal => (number - blur, number + blur),
        };
        Allowed { min, max, is_exact }
    }
}
