//! Reads and writes extended well-known binary, the documented exchange form of PostGIS values.

use geo_types::{Coord, Geometry, GeometryCollection, LineString, Point, Polygon};

use super::stored::{RunKind, Stored, StoredHeader};
use super::stray::{self, ANY_DISTANCE};
use super::{KeyClass, Rect};

const HAS_Z: u32 = 0x8000_0000;
const HAS_M: u32 = 0x4000_0000;
const HAS_SRID: u32 = 0x2000_0000;
const POINT: u32 = 1;
const LINE_STRING: u32 = 2;
const POLYGON: u32 = 3;
const CIRCULAR_STRING: u32 = 8;
const COMPOUND_CURVE: u32 = 9;
const CURVE_POLYGON: u32 = 10;
const TRIANGLE: u32 = 17;
const COLLECTIONS: [u32; 8] = [4, 5, 6, 7, 11, 12, 15, 16];
const TYPE_NAMES: [&str; 17] = [
    "Point",
    "LineString",
    "Polygon",
    "MultiPoint",
    "MultiLineString",
    "MultiPolygon",
    "GeometryCollection",
    "CircularString",
    "CompoundCurve",
    "CurvePolygon",
    "MultiCurve",
    "MultiSurface",
    "Curve",
    "Surface",
    "PolyhedralSurface",
    "Tin",
    "Triangle",
];
/// PostGIS gives NULL for a distance beyond the range of `float4`.
const MAX_COORDINATE: f64 = 1e37;

/// What an index needs to know of a value. Z and M are left out, as they are from `<->`.
#[derive(Debug)]
pub struct Summary {
    pub type_name: &'static str,
    pub srid: i32,
    pub class: KeyClass,
    /// Of the vertices and arcs. An arc's are generous.
    pub bounds: Rect,
    pub has_arcs: bool,
    /// How far beyond `bounds` PostGIS's operators may take the value to lie.
    stray: f64,
    /// Whether the box that PostGIS has for the value, or works out, leaves out some of its vertices.
    outgrows_its_box: bool,
    /// Whether a point is at (NaN, NaN), which is also how the format spells an empty one.
    has_blank_points: bool,
    /// How many words PostGIS stores after the header, if all blank points are empty.
    stored_words: usize,
}

impl Summary {
    /// Of a finite point without a cached box.
    #[inline]
    pub fn of_point(point: [f64; 2], srid: i32) -> Self {
        let (type_name, class, bounds) = (TYPE_NAMES[0], KeyClass::Finite, Rect::point(&point));
        Self { type_name, srid, class, bounds, ..Self::unread() }
    }

    /// Of a value that has only sound points, lines and rings. Any other is left to [`summarise`].
    #[inline]
    pub fn of_plain(value: Stored) -> Option<Self> {
        let (mut lo, mut hi, mut is_plain) = ([f64::INFINITY; 2], [f64::NEG_INFINITY; 2], true);
        value.for_each_run(|run| {
            let (before, mut vertices) = ((lo, hi), run.iter());
            for vertex in run.iter() {
                is_plain &= vertex[0].is_finite() && vertex[1].is_finite();
                lo = [0, 1]
                    .map(|axis| if vertex[axis] < lo[axis] { vertex[axis] } else { lo[axis] });
                hi = [0, 1]
                    .map(|axis| if vertex[axis] > hi[axis] { vertex[axis] } else { hi[axis] });
            }
            is_plain &= match run.kind {
                RunKind::Point => vertices.len() == 1,
                RunKind::Line => vertices.len() >= 2,
                RunKind::Hole if before != (lo, hi) => false,
                _ => {
                    vertices.len() >= 4 && vertices.next() == vertices.next_back() && !value.has_z()
                }
            };
        })?;
        let type_name = TYPE_NAMES.get((value.kind()? as usize).checked_sub(1)?)?;
        let (class, bounds) = (KeyClass::Finite, Rect::planar(lo, hi));
        is_plain.then(|| Self { type_name, srid: value.srid, class, bounds, ..Self::unread() })
    }

    #[inline]
    fn unread() -> Self {
        Self {
            type_name: "shape of an unknown type",
            srid: 0,
            class: KeyClass::Empty,
            bounds: Rect::empty(2),
            has_arcs: false,
            stray: 0.0,
            outgrows_its_box: false,
            has_blank_points: false,
            stored_words: 0,
        }
    }

    pub fn is_point(&self) -> bool {
        self.type_name == TYPE_NAMES[0]
    }

    pub fn is_polygonal(&self) -> bool {
        matches!(self.type_name, "Polygon" | "MultiPolygon")
    }

    /// Adds what only the stored value tells.
    pub fn with_header(mut self, header: Option<StoredHeader>) -> Self {
        let Some(StoredHeader { cached_box, words }) = header else {
            return Self { stray: ANY_DISTANCE, ..self };
        };
        if self.has_blank_points && words > self.stored_words {
            self.class = KeyClass::NonFinite;
        }
        if let Some(ends) = cached_box.filter(|_| self.class == KeyClass::Finite) {
            let [x_lo, x_hi, y_lo, y_hi] = ends.map(f64::from);
            self.outgrows_its_box |= !Rect::planar([x_lo, y_lo], [x_hi, y_hi]).covers(&self.bounds);
        }
        self.stray += cached_box.map_or(0.0, |cached| stray::of_cached_box(&self.bounds, cached));
        self
    }

    /// Whether PostGIS sees the value just where it is: for an empty one, nowhere.
    pub fn is_ordinary(&self) -> bool {
        self.stray == 0.0
    }

    /// Whether the box that PostGIS compares is `bounds`, but for rounding.
    pub fn is_tight(&self) -> bool {
        self.is_ordinary() && !self.has_arcs && !self.outgrows_its_box
    }

    /// The rectangle within which every operator sees the value. `None` if there is none to trust.
    #[inline]
    pub fn trusted_bounds(&self) -> Option<Rect> {
        if self.class != KeyClass::Finite || self.bounds.magnitude() + self.stray > MAX_COORDINATE {
            return None;
        }
        let bounds = self.bounds.clone();
        Some(if self.is_ordinary() { bounds } else { bounds.padded(self.stray) })
    }
}

/// A value that cannot be read is taken to be finite, and to lie anywhere.
pub fn summarise(bytes: &[u8]) -> Summary {
    let mut reader = EwkbReader::new(bytes, None);
    if reader.value().is_none() {
        let Summary { class, bounds, stray, has_blank_points, .. } = &mut reader.summary;
        (*bounds, *stray, *has_blank_points) = (Rect::anywhere(), ANY_DISTANCE, false);
        if *class == KeyClass::Empty {
            *class = KeyClass::Finite;
        }
    }
    reader.summary
}

/// The value as points, lines and polygons. Arcs are replaced by their control points.
/// `None` if it cannot be read.
pub fn parse(bytes: &[u8]) -> Option<(Summary, Geometry)> {
    let mut parts = Vec::new();
    let mut reader = EwkbReader::new(bytes, Some(&mut parts));
    reader.value()?;
    let summary = reader.summary;
    let shape = match <[Geometry; 1]>::try_from(parts) {
        Ok([only]) => only,
        Err(parts) => Geometry::GeometryCollection(GeometryCollection(parts)),
    };
    Some((summary, shape))
}

pub fn point(x: f64, y: f64, srid: i32) -> Vec<u8> {
    let kind = (POINT | HAS_SRID).to_le_bytes();
    [&[1][..], &kind, &srid.to_le_bytes(), &x.to_le_bytes(), &y.to_le_bytes()].concat()
}

/// The first and last vertex of a curve that has any.
type Ends = Option<[Coord; 2]>;

struct EwkbReader<'a> {
    bytes: &'a [u8],
    is_little_endian: bool,
    has_z: bool,
    extra_ordinates: usize,
    has_triangles: bool,
    summary: Summary,
    parts: Option<&'a mut Vec<Geometry>>,
}

impl<'a> EwkbReader<'a> {
    fn new(bytes: &'a [u8], parts: Option<&'a mut Vec<Geometry>>) -> Self {
        Self {
            bytes,
            is_little_endian: true,
            has_z: false,
            extra_ordinates: 0,
            has_triangles: false,
            summary: Summary::unread(),
            parts,
        }
    }

    /// Members follow their collection, so counting those still to come reads any depth without a stack.
    fn value(&mut self) -> Option<()> {
        let kind = self.kind()?;
        self.summary.type_name = TYPE_NAMES.get((kind as usize).checked_sub(1)?)?;
        let mut unread = self.body(kind)?;
        while unread > 0 {
            let kind = self.kind()?;
            unread = unread - 1 + self.body(kind)?;
        }
        if self.summary.class == KeyClass::Empty {
            self.summary.stray = 0.0;
        } else if self.has_triangles {
            // A triangle is at distance 0 from any polygon whose box it touches.
            self.summary.stray = ANY_DISTANCE;
        }
        Some(())
    }

    fn take<const N: usize>(&mut self) -> Option<[u8; N]> {
        let (taken, rest) = self.bytes.split_first_chunk::<N>()?;
        self.bytes = rest;
        let mut taken = *taken;
        if !self.is_little_endian {
            taken.reverse();
        }
        Some(taken)
    }

    fn integer(&mut self) -> Option<u32> {
        self.take().map(u32::from_le_bytes)
    }

    /// Reads what starts every geometry.
    fn kind(&mut self) -> Option<u32> {
        self.is_little_endian = self.take::<1>()? == [1];
        let word = self.integer()?;
        self.has_z = word & HAS_Z != 0;
        self.extra_ordinates = (word & (HAS_Z | HAS_M)).count_ones() as usize;
        if word & HAS_SRID != 0 {
            self.summary.srid = self.integer()? as i32;
        }
        self.summary.stored_words += 1;
        Some(word & !(HAS_Z | HAS_M | HAS_SRID))
    }

    /// Reads how many members or rings follow.
    fn count(&mut self) -> Option<u32> {
        let count = self.integer()?;
        self.distrust_if(count == 0);
        Some(count)
    }

    fn coordinate(&mut self) -> Option<Coord> {
        let x = f64::from_le_bytes(self.take()?);
        let y = f64::from_le_bytes(self.take()?);
        self.bytes = self.bytes.get(8 * self.extra_ordinates..)?;
        Some(Coord { x, y })
    }

    fn distrust_if(&mut self, is_odd: bool) {
        if is_odd {
            self.summary.stray = ANY_DISTANCE;
        }
    }

    fn allow_for(&mut self, stray: f64) {
        self.summary.stray = self.summary.stray.max(stray);
    }

    fn note(&mut self, vertex: Coord) {
        let vertex = [vertex.x, vertex.y];
        self.summary.bounds.include(&vertex[..]);
        if self.summary.class != KeyClass::NonFinite {
            self.summary.class = KeyClass::of(&vertex);
        }
    }

    /// Reads a run of vertices, which is sound if it has at least `least`.
    fn line(&mut self, least: u32, keep: bool) -> Option<(Ends, LineString)> {
        let (count, mut ends, mut vertices): (_, Ends, _) = (self.integer()?, None, Vec::new());
        for _ in 0..count {
            let vertex = self.coordinate()?;
            self.note(vertex);
            ends.get_or_insert([vertex; 2])[1] = vertex;
            vertices.extend(keep.then_some(vertex));
        }
        self.summary.stored_words += count as usize * (2 + self.extra_ordinates);
        self.distrust_if(count < least);
        Some((ends, LineString(vertices)))
    }

    /// The run of vertices that comes next, with their Z. It is left unread.
    fn line_in_space(&mut self) -> Option<Vec<[f64; 3]>> {
        let (start, mut vertices) = (self.bytes, Vec::new());
        for _ in 0..self.integer()? {
            vertices.push([self.take()?, self.take()?, self.take()?].map(f64::from_le_bytes));
            self.bytes = self.bytes.get(8 * (self.extra_ordinates - 1)..)?;
        }
        self.bytes = start;
        Some(vertices)
    }

    fn emit(&mut self, part: impl Into<Geometry>) {
        if let Some(parts) = &mut self.parts {
            parts.push(part.into());
        }
    }

    /// Reads the rest of a geometry. For a collection it only returns how many members follow.
    fn body(&mut self, kind: u32) -> Option<u64> {
        match kind {
            POINT => self.point()?,
            POLYGON | TRIANGLE => self.polygon(kind)?,
            CURVE_POLYGON => self.curve_polygon()?,
            _ if COLLECTIONS.contains(&kind) => return self.count().map(u64::from),
            _ => _ = self.curve(kind)?,
        }
        Some(0)
    }

    fn point(&mut self) -> Option<()> {
        let vertex = self.coordinate()?;
        if vertex.x.is_nan() && vertex.y.is_nan() {
            (self.summary.has_blank_points, self.summary.stray) = (true, ANY_DISTANCE);
        } else {
            self.summary.stored_words += 2 + self.extra_ordinates;
            self.note(vertex);
            self.emit(Point(vertex));
        }
        Some(())
    }

    fn polygon(&mut self, kind: u32) -> Option<()> {
        let (count, keep, mut rings) = (self.count()?, self.parts.is_some(), Vec::new());
        if kind == TRIANGLE {
            self.has_triangles = true;
        } else {
            self.summary.stored_words += count.div_ceil(2) as usize;
        }
        if self.has_z && count > 0 {
            let shell = self.line_in_space()?;
            self.allow_for(stray::of_ring_in_space(&shell));
        }
        for number in 0..count {
            let shell = (number > 0).then(|| self.summary.bounds.clone());
            let (ends, ring) = self.line(4, keep)?;
            self.summary.outgrows_its_box |=
                shell.is_some_and(|shell| shell != self.summary.bounds);
            self.distrust_if(is_open(ends));
            rings.extend(keep.then_some(ring));
        }
        let mut rings = rings.into_iter();
        if let Some(shell) = rings.next().filter(|shell| !shell.0.is_empty()) {
            self.emit(Polygon::new(shell, rings.filter(|hole| !hole.0.is_empty()).collect()));
        }
        Some(())
    }

    fn curve_polygon(&mut self) -> Option<()> {
        let had_arcs = std::mem::take(&mut self.summary.has_arcs);
        for _ in 0..self.count()? {
            let kind = self.kind()?;
            let ends = self.curve(kind)?;
            // PostGIS can find a point inside a ring of arcs, however far away it is.
            self.distrust_if(is_open(ends) || self.summary.has_arcs);
        }
        self.summary.has_arcs |= had_arcs;
        // Its rings are read as lines, so nothing is known of its holes or its inside.
        self.summary.outgrows_its_box = true;
        Some(())
    }

    fn curve(&mut self, kind: u32) -> Option<Ends> {
        if kind != COMPOUND_CURVE {
            return self.simple_curve(kind);
        }
        let mut ends: Ends = None;
        for _ in 0..self.count()? {
            let kind = self.kind()?;
            let Some([first, last]) = self.simple_curve(kind)? else { continue };
            self.distrust_if(ends.is_some_and(|[_, joint]| joint != first));
            ends.get_or_insert([first; 2])[1] = last;
        }
        Some(ends)
    }

    fn simple_curve(&mut self, kind: u32) -> Option<Ends> {
        let (ends, line) = match kind {
            LINE_STRING => self.line(2, self.parts.is_some())?,
            CIRCULAR_STRING => self.line(3, true)?,
            _ => return None,
        };
        if kind == CIRCULAR_STRING {
            self.summary.has_arcs = true;
            self.distrust_if(line.0.len() % 2 == 0);
            for arc in line.0.windows(3).step_by(2) {
                self.summary.bounds.include(&arc_bounds(arc[0], arc[1], arc[2]));
                self.allow_for(stray::of_arc(arc[0], arc[1], arc[2]));
            }
        }
        if !line.0.is_empty() {
            self.emit(line);
        }
        Some(ends)
    }
}

fn is_open(ends: Ends) -> bool {
    ends.is_none_or(|[first, last]| first != last)
}

/// A square around the arc from `start` through `via` to `end`.
fn arc_bounds(start: Coord, via: Coord, end: Coord) -> Rect {
    let length = |side: Coord| side.x.hypot(side.y);
    let (back, forward) = (start - via, end - via);
    let chord = length(end - start);
    let reach = if back.x * forward.x + back.y * forward.y <= 0.0 {
        // No more than half a circle.
        chord
    } else if chord == 0.0 {
        length(back)
    } else {
        // The circle's diameter, by the law of sines.
        chord * length(back) * length(forward) / (back.x * forward.y - back.y * forward.x).abs()
    };
    if reach < 1e100 {
        Rect::point(&[start.x, start.y]).padded(reach * 1.01)
    } else {
        Rect::anywhere()
    }
}
