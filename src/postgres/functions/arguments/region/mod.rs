//! The `region` argument: a shape that rows must lie in.

mod planar;
mod postgis;

use pgrx::PgSqlErrorCode as Code;

use self::planar::PlanarRegion;
use self::postgis::PostGisRegion;
use crate::geometry::Rect;
use crate::postgres::error::{invalid, raise};
use crate::postgres::fmgr::{self, Call};
use crate::postgres::functions::sources::Source;
use crate::postgres::keys::KeyType;
use crate::postgres::keys::value::Value;
use crate::search::{Filter, Ring, Window};
use crate::tree::Entry;

const HINT: &str = "A region is a box, circle or polygon; for PostGIS keys also a geometry, and for geography keys a geography.";

pub struct Region {
    /// Covers everything that counts as inside.
    pub bounds: Rect,
    shape: RegionShape,
}

enum RegionShape {
    Planar(PlanarRegion),
    PostGis(PostGisRegion),
}

impl Region {
    /// `None` for NULL. The current memory context must outlive the result.
    pub fn of_argument(call: Call, position: usize, sources: &[&Source]) -> Option<Self> {
        let (mut value, key) = (Value::of_argument(call, position)?, &sources[0].relation.key);
        if key.key_type.is_postgis()
            && value.text().is_some_and(|it| is_postgis_text(it.to_bytes()))
        {
            value = value.for_key(key);
        }
        Some(match KeyType::of(value.type_oid).filter(|it| it.is_postgis()) {
            Some(region_type) => {
                let (bounds, region) = PostGisRegion::new(value, region_type, sources);
                Self { bounds, shape: RegionShape::PostGis(region) }
            }
            None => {
                let (bounds, region) = PlanarRegion::new(value, sources);
                Self { bounds, shape: RegionShape::Planar(region) }
            }
        })
    }

    /// Keeps a search away from what lies outside.
    pub fn narrow(&self, filter: &mut Filter) {
        filter.places.extend(Window::touching(&self.bounds));
        let outline = match &self.shape {
            RegionShape::Planar(region) => region.outline(),
            RegionShape::PostGis(region) => region.outline(),
        };
        filter.rings.extend(outline.map(Ring::touching));
    }

    /// Whether a row lies wholly inside. For one that is not visible the answer means nothing.
    pub fn contains(&self, source: &Source, entry: &Entry) -> bool {
        match &self.shape {
            RegionShape::Planar(region) => region.contains(source, entry),
            RegionShape::PostGis(region) => region.contains(source, entry),
        }
    }
}

/// Well-known text starts with a word and then has a bracket. Its binary form has no comma.
fn is_postgis_text(text: &[u8]) -> bool {
    let starts_with_a_word = text.trim_ascii_start().first().is_some_and(u8::is_ascii_alphabetic);
    starts_with_a_word && text.contains(&b'(') || !text.contains(&b',')
}

fn refuse_type(value: Value) -> ! {
    let message = format!("region cannot be of type {}", fmgr::type_name(value.type_oid));
    raise(Code::ERRCODE_DATATYPE_MISMATCH, message, HINT)
}

fn refuse_coordinates() -> ! {
    invalid(
        "region is not a finite shape",
        "Only a box may reach to infinity, nothing may be NaN, and no radius negative.",
    )
}
