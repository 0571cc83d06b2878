//! Reads and writes extended well-known binary, the documented exchange form of PostGIS values.

use geo_types::{Coord, Geometry, GeometryCollection, LineString, Point, Polygon};

use super::{KeyClass, Rect};

const HAS_Z: u32 = 0x8000_0000;
const HAS_M: u32 = 0x4000_0000;
const HAS_SRID: u32 = 0x2000_0000;
const POINT: u32 = 1;
const LINE_STRING: u32 = 2;
const POLYGON: u32 = 3;
const CIRCULAR_STRING: u32 = 8;
const TRIANGLE: u32 = 17;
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
/// Keeps a deeply nested collection from exhausting the stack.
const MAX_DEPTH: usize = 256;

/// What an index needs to know of a value. Z and M are left out, as they are from `<->`.
#[derive(Debug)]
pub struct Summary {
    pub type_name: &'static str,
    pub srid: i32,
    pub class: KeyClass,
    /// Of the vertices and arcs. An arc's are generous.
    pub bounds: Rect,
    pub has_arcs: bool,
}

impl Summary {
    pub fn is_point(&self) -> bool {
        self.type_name == TYPE_NAMES[0]
    }
}

/// `None` if the bytes are not well formed.
pub fn summarise(bytes: &[u8]) -> Option<Summary> {
    Reader::new(bytes, None).finish()
}

/// The value as points, lines and polygons. Arcs are replaced by their control points.
pub fn parse(bytes: &[u8]) -> Option<(Summary, Geometry)> {
    let mut parts = Vec::new();
    let summary = Reader::new(bytes, Some(&mut parts)).finish()?;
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

struct Reader<'a> {
    bytes: &'a [u8],
    is_little_endian: bool,
    extra_ordinates: usize,
    summary: Summary,
    parts: Option<&'a mut Vec<Geometry>>,
}

impl<'a> Reader<'a> {
    fn new(bytes: &'a [u8], parts: Option<&'a mut Vec<Geometry>>) -> Self {
        let summary = Summary {
            type_name: "",
            srid: 0,
            class: KeyClass::Empty,
            bounds: Rect::empty(2),
            has_arcs: false,
        };
        Self { bytes, is_little_endian: true, extra_ordinates: 0, summary, parts }
    }

    fn finish(mut self) -> Option<Summary> {
        self.geometry(0)?;
        Some(self.summary)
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

    fn coordinate(&mut self) -> Option<Coord> {
        let x = f64::from_le_bytes(self.take()?);
        let y = f64::from_le_bytes(self.take()?);
        self.bytes = self.bytes.get(8 * self.extra_ordinates..)?;
        Some(Coord { x, y })
    }

    fn note(&mut self, vertex: Coord) {
        let vertex = [vertex.x, vertex.y];
        self.summary.bounds.include(&vertex[..]);
        if self.summary.class != KeyClass::NonFinite {
            self.summary.class = KeyClass::of(&vertex);
        }
    }

    fn line(&mut self, keep: bool) -> Option<LineString> {
        let mut vertices = Vec::new();
        for _ in 0..self.integer()? {
            let vertex = self.coordinate()?;
            self.note(vertex);
            vertices.extend(keep.then_some(vertex));
        }
        Some(LineString(vertices))
    }

    fn emit(&mut self, part: impl Into<Geometry>) {
        if let Some(parts) = &mut self.parts {
            parts.push(part.into());
        }
    }

    fn geometry(&mut self, depth: usize) -> Option<()> {
        self.is_little_endian = self.take::<1>()? == [1];
        let word = self.integer()?;
        let kind = word & !(HAS_Z | HAS_M | HAS_SRID);
        let type_name = TYPE_NAMES.get((kind as usize).checked_sub(1)?)?;
        self.extra_ordinates = (word & (HAS_Z | HAS_M)).count_ones() as usize;
        if word & HAS_SRID != 0 {
            self.summary.srid = self.integer()? as i32;
        }
        if depth == 0 {
            self.summary.type_name = type_name;
        }
        let keep = self.parts.is_some();
        match kind {
            POINT => {
                let vertex = self.coordinate()?;
                // The format spells an empty point with NaNs.
                if !(vertex.x.is_nan() && vertex.y.is_nan()) {
                    self.note(vertex);
                    self.emit(Point(vertex));
                }
            }
            LINE_STRING | CIRCULAR_STRING => {
                let line = self.line(keep || kind == CIRCULAR_STRING)?;
                if kind == CIRCULAR_STRING {
                    self.summary.has_arcs = true;
                    for arc in line.0.windows(3).step_by(2) {
                        self.summary.bounds.include(&arc_bounds(arc[0], arc[1], arc[2]));
                    }
                }
                if !line.0.is_empty() {
                    self.emit(line);
                }
            }
            POLYGON | TRIANGLE => {
                let rings = (0..self.integer()?).map(|_| self.line(keep));
                let mut rings = rings.collect::<Option<Vec<_>>>()?.into_iter();
                if let Some(shell) = rings.next().filter(|shell| !shell.0.is_empty()) {
                    self.emit(Polygon::new(shell, rings.collect()));
                }
            }
            _ if depth == MAX_DEPTH => return None,
            _ => (0..self.integer()?).try_for_each(|_| self.geometry(depth + 1))?,
        }
        Some(())
    }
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
