//! A PostGIS value as it is stored. Its binary form leaves out the cached box, and costs a call.

use super::Cuboid;

const HAS_Z: u8 = 0x01;
const HAS_M: u8 = 0x02;
const HAS_BOX: u8 = 0x04;
const IS_GEODETIC: u8 = 0x08;
const VERSION_2: u8 = 0x40;
/// It has a further word of flags.
const IS_EXTENDED: u8 = VERSION_2 | 0x10;
const IS_LATER_VERSION: u8 = 0x80;
const WORD_BYTES: usize = 8;

const POINT: u32 = 1;
const POLYGON: u32 = 3;
/// It comes after the collections of one type, and before the curves.
const COLLECTION: u32 = 7;

#[derive(Debug, PartialEq)]
pub struct StoredHeader {
    /// The low and high ends in x, then in y. `None` for `geography`, whose box is not in the plane.
    pub cached_box: Option<[f32; 4]>,
    /// How many words of eight bytes follow the header.
    pub words: usize,
}

#[derive(Clone, Copy)]
pub struct Stored<'a> {
    pub srid: i32,
    flags: u8,
    cached_box: &'a [[u8; 4]],
    body: &'a [u8],
}

/// What a run of vertices is to its shape.
#[derive(Clone, Copy, PartialEq)]
pub enum RunKind {
    Point,
    Line,
    Shell,
    Hole,
}

/// A run of vertices, read in place.
#[derive(Clone, Copy)]
pub struct Vertices<'a> {
    pub kind: RunKind,
    bytes: &'a [u8],
    vertex_bytes: usize,
}

impl RunKind {
    pub fn is_ring(self) -> bool {
        matches!(self, Self::Shell | Self::Hole)
    }
}

impl Vertices<'_> {
    #[inline]
    pub fn iter(&self) -> impl DoubleEndedIterator<Item = [f64; 2]> + ExactSizeIterator + Clone {
        self.bytes.chunks_exact(self.vertex_bytes).map(|vertex| {
            let (words, _) = vertex.as_chunks();
            [words[0], words[1]].map(f64::from_ne_bytes)
        })
    }
}

impl<'a> Stored<'a> {
    /// `bytes` start after the value's length. `None` for a layout that is unknown to us.
    #[inline]
    pub fn read(bytes: &'a [u8]) -> Option<Self> {
        let (&[a, b, c, flags], mut rest) = bytes.split_first_chunk()?;
        if flags & IS_LATER_VERSION != 0 {
            return None;
        }
        if flags & IS_EXTENDED == IS_EXTENDED {
            rest = rest.get(WORD_BYTES..)?;
        }
        let box_axes = match (flags & HAS_BOX != 0, flags & IS_GEODETIC != 0) {
            (false, _) => 0,
            (true, true) => 3,
            (true, false) => ordinates(flags),
        };
        let (cached_box, body) = rest.split_at_checked(box_axes * WORD_BYTES)?;
        // It has 21 bits, with a sign.
        let srid = i32::from_be_bytes([0, a, b, c]) << 11 >> 11;
        Some(Self { srid, flags, cached_box: cached_box.as_chunks().0, body })
    }

    pub fn header(&self) -> StoredHeader {
        let cached_box = self.cached_box.first_chunk().filter(|_| self.flags & IS_GEODETIC == 0);
        StoredHeader {
            cached_box: cached_box.map(|ends| ends.map(f32::from_ne_bytes)),
            words: self.body.len() / WORD_BYTES,
        }
    }

    /// The cached box of a `geography`, as `&&` reads it. That takes a height for M if there is no Z.
    pub fn cached_cuboid(&self) -> Option<Cuboid> {
        let ends = self.cached_box.first_chunk::<6>().filter(|_| self.flags & IS_GEODETIC != 0)?;
        let [x_lo, x_hi, y_lo, y_hi, z_lo, z_hi] = ends.map(|end| f32::from_ne_bytes(end).into());
        let [z_lo, z_hi] =
            if self.flags & (HAS_Z | HAS_M) == HAS_M { [-1.0, 1.0] } else { [z_lo, z_hi] };
        Some(Cuboid { lo: [x_lo, y_lo, z_lo], hi: [x_hi, y_hi, z_hi] })
    }

    /// X and Y, if it is a finite point without a cached box.
    #[inline]
    pub fn plain_point(&self) -> Option<[f64; 2]> {
        let (&[kind_and_count, x, y], _) = self.body.as_chunks::<8>().0.split_first_chunk()?;
        let point = [x, y].map(f64::from_ne_bytes);
        (kind_and_count == *[POINT, 1].map(u32::to_ne_bytes).as_flattened()
            && self.cached_box.is_empty()
            && point.iter().all(|value| value.is_finite()))
        .then_some(point)
    }

    /// Whether it has neither a cached box nor further flags.
    #[inline]
    pub fn is_bare(&self) -> bool {
        self.cached_box.is_empty() && self.flags & IS_EXTENDED != IS_EXTENDED
    }

    pub fn has_z(&self) -> bool {
        self.flags & HAS_Z != 0
    }

    /// The number that well-known binary gives its type.
    pub fn kind(&self) -> Option<u32> {
        self.body.first_chunk().copied().map(u32::from_ne_bytes)
    }

    /// Shows `visit` each point, line and ring, and an empty line for whatever has no members or rings.
    /// `None` if it meets any other kind of shape.
    #[inline]
    pub fn for_each_run(&self, mut visit: impl FnMut(Vertices<'a>)) -> Option<()> {
        let (mut rest, vertex_bytes) = (self.body, ordinates(self.flags) * WORD_BYTES);
        let mut take = |bytes: usize| rest.split_off(..bytes);
        let integers =
            |bytes: &'a [u8]| bytes.as_chunks().0.iter().copied().map(u32::from_ne_bytes);
        // Members follow their collection, so the nesting does not matter.
        while let Some(mut head) = take(WORD_BYTES).map(integers) {
            let (kind, count) = (head.next()?, head.next()? as usize);
            match kind {
                _ if kind == 0 || kind > COLLECTION => return None,
                _ if kind < POLYGON || count == 0 => {
                    let kind = if kind == POINT { RunKind::Point } else { RunKind::Line };
                    visit(Vertices { kind, bytes: take(count * vertex_bytes)?, vertex_bytes });
                }
                POLYGON => {
                    let lengths = integers(take(count.div_ceil(2) * WORD_BYTES)?).take(count);
                    for (number, length) in lengths.enumerate() {
                        let kind = if number == 0 { RunKind::Shell } else { RunKind::Hole };
                        let bytes = take(length as usize * vertex_bytes)?;
                        visit(Vertices { kind, bytes, vertex_bytes });
                    }
                }
                _ => {}
            }
        }
        Some(())
    }
}

/// A point of two dimensions as it is stored, after its length.
#[inline]
pub fn bare_point([x, y]: [f64; 2], srid: i32, is_geodetic: bool) -> [u8; 28] {
    let ([_, a, b, c], mut bytes) = ((srid & 0x1F_FFFF).to_be_bytes(), [0; 28]);
    let flags = if is_geodetic { VERSION_2 | IS_GEODETIC } else { VERSION_2 };
    bytes[..12].copy_from_slice(
        [[a, b, c, flags], POINT.to_ne_bytes(), 1u32.to_ne_bytes()].as_flattened(),
    );
    bytes[12..].copy_from_slice([x, y].map(f64::to_ne_bytes).as_flattened());
    bytes
}

fn ordinates(flags: u8) -> usize {
    2 + (flags & (HAS_Z | HAS_M)).count_ones() as usize
}
