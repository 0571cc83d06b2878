//! Turning a scan's `WHERE` keys into a filter on bounds, and what is left to check on each row.

use pgrx::pg_sys::{self, Datum, ScanKeyData};

use super::ordering::{self, argument};
use super::quirks::Quirks;
use crate::geometry::KeyClass;
use crate::postgres::distance::DistanceFunction;
use crate::postgres::error::{ARITHMETIC, unless_refused};
use crate::postgres::fmgr;
use crate::postgres::index::{Index, KeyBuffer, KeyCopy};
use crate::postgres::keys::array;
use crate::postgres::keys::label::{self, LabelType};
use crate::postgres::keys::postgis::BoxTest;
use crate::postgres::keys::strategy::{self, Comparison, Predicate};
use crate::postgres::keys::windows::{Remainder, narrow, narrow_to_any};
use crate::postgres::memory::Context;
use crate::search::{Filter, Window};
use crate::tree::Entry;

#[derive(Default)]
pub struct Conditions {
    pub filter: Filter,
    pub quirks: Quirks,
    /// Keys whose operator is run on the rebuilt key, and which finite keys can do without that.
    checks: Vec<(*mut ScanKeyData, Remainder)>,
    /// For conditions that the executor need not check again on a key that passes these.
    box_tests: Vec<BoxTest>,
    /// Whether the executor must check every row again.
    pub needs_recheck: bool,
    /// By scan key, the distance of each bound. It is the same for every search.
    distances: Vec<Option<DistanceFunction>>,
    /// For what one call of an operator allocates.
    scratch: Option<Context>,
}

impl Conditions {
    /// # Safety
    /// `keys` are those of a scan of `index`, and outlive every call of [`Conditions::accepts`].
    #[inline]
    pub unsafe fn set(&mut self, index: &Index, keys: &mut [ScanKeyData]) {
        self.filter.clear();
        self.checks.clear();
        self.quirks.clear();
        self.box_tests.clear();
        self.needs_recheck = false;
        for (place, key) in keys.iter_mut().enumerate() {
            // An exclusion constraint's keys name no type, for they compare a column with itself.
            if key.sk_subtype == pg_sys::InvalidOid {
                // SAFETY: the key is on one of the index's key columns.
                key.sk_subtype =
                    unsafe { *(*index.relation()).rd_opcintype.add(key.sk_attno as usize - 1) };
            }
            let has = |flag: u32| key.sk_flags as u32 & flag != 0;
            let is_null_test = has(pg_sys::SK_SEARCHNULL | pg_sys::SK_SEARCHNOTNULL);
            // SAFETY: as the caller promises.
            unsafe {
                match (key.sk_attno as usize - 1, argument(key)) {
                    (column, _) if is_null_test => {
                        self.add_null_test(index, column, has(pg_sys::SK_SEARCHNULL))
                    }
                    (_, None) => self.filter.exclude_all(),
                    (0, Some(_))
                        if matches!(key.sk_strategy, strategy::WITHIN | strategy::BEYOND) =>
                    {
                        self.add_bound(index, place, key)
                    }
                    (0, Some(_)) => self.add_spatial(index, key),
                    (column, Some(_)) => self.add_comparison(index, column, key),
                }
            }
        }
    }

    /// Whether the executor must check a row that has passed here.
    #[inline]
    pub fn is_in_doubt(&self, entry: &Entry) -> bool {
        let is_sure =
            |test: &BoxTest| entry.class() == KeyClass::Finite && test.surely_passes(&entry.spot());
        self.needs_recheck || !self.box_tests.iter().all(is_sure)
    }

    #[inline]
    pub fn has_checks_for(&self, entry: &Entry) -> bool {
        let is_decided = |remainder: &Remainder| match remainder {
            Remainder::Nothing => true,
            Remainder::NothingFor(cubes) => {
                cubes.includes(&entry.spot(), entry.node().shape.dimensions)
            }
            _ => false,
        };
        self.checks.iter().any(|(_, it)| entry.class() != KeyClass::Finite || !is_decided(it))
    }

    /// Whether a row that the filter passed also passes the operators that can be run here. One that
    /// they refuse, or whose key cannot be rebuilt, does, and from then on the executor checks rows again.
    #[inline]
    pub fn accepts(&mut self, index: &Index, entry: &Entry, scan_context: Context) -> bool {
        let scratch = *self.scratch.get_or_insert_with(|| scan_context.within(Context::child));
        let mut buffer = KeyBuffer::default();
        let Some(value) = index.columns.payload.key(entry, &mut buffer) else {
            self.needs_recheck = true;
            return true;
        };
        let passes = |&(key, _): &(*mut ScanKeyData, Remainder)| {
            // SAFETY: the key outlives the scan, and its operator takes the index's key on the left.
            unsafe { fmgr::call(&mut (*key).sk_func, value.as_ptr().into(), (*key).sk_argument) }
                .is_some_and(|verdict| verdict.value() as u8 != 0)
        };
        // SAFETY: keys that can be rebuilt have operators of PostgreSQL's or of `cube`'s, which only compute.
        let verdict = scratch
            .afresh(|| unsafe { unless_refused(ARITHMETIC, || self.checks.iter().all(passes)) });
        self.needs_recheck |= verdict.is_none();
        verdict.unwrap_or(true)
    }

    unsafe fn add_bound(&mut self, index: &Index, place: usize, key: &ScanKeyData) {
        self.filter.exclude(KeyClass::Null);
        self.distances.resize_with(self.distances.len().max(place + 1), || None);
        // SAFETY: the key is a bound's, and it and what is made from it last for the search.
        unsafe {
            let origin =
                ordering::add_bound(&mut self.filter, index, key, &mut self.distances[place]);
            origin.inspect(|it| self.quirks.watch(index, self.filter.rings.len() - 1, *it));
        }
    }

    fn add_null_test(&mut self, index: &Index, column: usize, wants_null: bool) {
        if column == 0 {
            let unwanted =
                KeyClass::ALL.into_iter().filter(|class| (*class == KeyClass::Null) != wants_null);
            unwanted.for_each(|class| self.filter.exclude(class));
        } else {
            let (min, max) = if wants_null {
                (label::NULL, label::NULL)
            } else {
                (-label::GREATEST, label::GREATEST)
            };
            self.filter.labels.push(Window { axis: label_axis(index, column), min, max });
        }
    }

    unsafe fn add_comparison(&mut self, index: &Index, column: usize, key: &ScanKeyData) {
        let label = index.columns.labels().nth(column - 1).expect("the key is on a filter column");
        let (Some(comparison), Some(argument)) =
            (Comparison::of(key.sk_strategy), LabelType::of(key.sk_subtype))
        else {
            self.needs_recheck = true;
            return;
        };
        let (mut min, mut max, mut values) = (f64::INFINITY, f64::NEG_INFINITY, Vec::new());
        let mut is_set_of_values = is_array(key);
        // SAFETY: the operator takes this type on the right.
        unsafe {
            arguments(key).for_each(|value| {
                let allowed = label.allowed(
                    comparison,
                    argument,
                    argument.number(Some(value), key.sk_collation),
                );
                (min, max) = (min.min(allowed.min), max.max(allowed.max));
                self.needs_recheck |= !allowed.is_exact;
                is_set_of_values &= allowed.min == allowed.max;
                values.extend(is_set_of_values.then_some(allowed.min));
            });
        }
        if min > max {
            return self.filter.exclude_all();
        }
        let axis = label_axis(index, column);
        self.filter.labels.push(Window { axis, min, max });
        if is_set_of_values {
            values.sort_unstable_by(f64::total_cmp);
            self.filter.label_sets.push((axis, values));
        }
    }

    unsafe fn add_spatial(&mut self, index: &Index, key: &mut ScanKeyData) {
        self.filter.exclude(KeyClass::Null);
        let (keys, number, type_oid) = (index.key_bounds(), key.sk_strategy, key.sk_subtype);
        if !matches!(
            Predicate::of(number),
            Some(Predicate::Same | Predicate::Contains | Predicate::Inside)
        ) {
            self.filter.exclude(KeyClass::Empty);
        }
        if is_array(key) {
            self.needs_recheck = true;
            // SAFETY: the elements are of the operator's right type.
            return unsafe {
                narrow_to_any(&mut self.filter, keys, number, type_oid, arguments(key))
            };
        }
        // SAFETY: the argument is of the operator's right type.
        match unsafe { narrow(&mut self.filter, keys, number, type_oid, key.sk_argument) } {
            Remainder::Unless(test) => {
                // Only an empty value has the same box as another.
                if number == strategy::SAME {
                    self.filter.exclude(KeyClass::Empty);
                }
                self.box_tests.push(test);
            }
            _ if index.columns.payload.key_copy == KeyCopy::None || keys.key_type.is_postgis() => {
                self.needs_recheck = true
            }
            remainder => self.checks.push((key, remainder)),
        }
    }
}

fn label_axis(index: &Index, column: usize) -> usize {
    index.dimensions() + index.columns.key_type.own_labels() + column - 1
}

fn is_array(key: &ScanKeyData) -> bool {
    key.sk_flags as u32 & pg_sys::SK_SEARCHARRAY != 0
}

/// A key's argument, or for `= ANY` each element that is not NULL.
unsafe fn arguments(key: &ScanKeyData) -> impl Iterator<Item = Datum> + use<> {
    // SAFETY: the argument of such a key is an array.
    let elements = is_array(key).then(|| unsafe { array::elements(key.sk_argument, false) });
    elements.into_iter().flatten().chain([(!is_array(key)).then_some(key.sk_argument)]).flatten()
}
