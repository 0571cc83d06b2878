//! Axis-parallel rectangles.

/// The most spatial dimensions that a key can have.
pub const MAX_DIMENSIONS: usize = 8;
/// The most axes that an entry can have: its spatial dimensions, then one per filter column.
pub const MAX_AXES: usize = 16;

/// Where the faces of [`Rect::anywhere`] lie.
pub const ANYWHERE: f64 = 1e150;

/// The last bits of the first low end, which are all set in bounds that are marked as loose.
const LOOSE_BITS: u64 = (1 << 20) - 1;

/// What kind of value a key is. Each class has a tree of its own, so that no odd key spoils a bound.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum KeyClass {
    Finite,
    /// Has a NaN or an infinite coordinate.
    NonFinite,
    /// A shape without points, whose distance from anything is NULL.
    Empty,
    Null,
}

impl KeyClass {
    pub const ALL: [Self; 4] = [Self::Finite, Self::NonFinite, Self::Empty, Self::Null];

    pub fn of(coordinates: &[f64]) -> Self {
        if coordinates.iter().all(|value| value.is_finite()) {
            Self::Finite
        } else {
            Self::NonFinite
        }
    }
}

/// Anything with a low and a high end on each axis. A point's two ends are the same.
pub trait Extent {
    fn lo(&self, axis: usize) -> f64;
    fn hi(&self, axis: usize) -> f64;

    #[inline]
    fn centre(&self, axis: usize) -> f64 {
        // Halving first cannot overflow.
        self.lo(axis) * 0.5 + self.hi(axis) * 0.5
    }

    #[inline]
    fn side(&self, axis: usize) -> f64 {
        self.hi(axis) - self.lo(axis)
    }

    /// Whether these are a key's bounds that may be far wider than the key. See [`Rect::marked_loose`].
    #[inline]
    fn is_loose(&self) -> bool {
        self.lo(0).to_bits() & LOOSE_BITS == LOOSE_BITS && self.lo(0) < self.hi(0)
            || self.hi(0) >= ANYWHERE
    }

    #[inline]
    fn is_point(&self, dimensions: usize) -> bool {
        (0..dimensions).all(|axis| self.lo(axis) == self.hi(axis))
    }
}

impl Extent for [f64] {
    #[inline(always)]
    fn lo(&self, axis: usize) -> f64 {
        self[axis]
    }

    #[inline(always)]
    fn hi(&self, axis: usize) -> f64 {
        self[axis]
    }
}

/// A closed rectangle. Axes past `axes` hold no meaning.
#[derive(Clone, Debug)]
pub struct Rect {
    pub axes: usize,
    pub lo: [f64; MAX_AXES],
    pub hi: [f64; MAX_AXES],
}

impl Extent for Rect {
    #[inline(always)]
    fn lo(&self, axis: usize) -> f64 {
        self.lo[axis]
    }

    #[inline(always)]
    fn hi(&self, axis: usize) -> f64 {
        self.hi[axis]
    }
}

impl PartialEq for Rect {
    fn eq(&self, other: &Self) -> bool {
        self.axes == other.axes && self.covers(other) && other.covers(self)
    }
}

impl Rect {
    /// The rectangle that covers nothing, from which unions start.
    #[inline]
    pub fn empty(axes: usize) -> Self {
        Self { axes, lo: [f64::INFINITY; MAX_AXES], hi: [f64::NEG_INFINITY; MAX_AXES] }
    }

    #[inline]
    pub fn of(extent: &(impl Extent + ?Sized), axes: usize) -> Self {
        let mut rect = Self::empty(axes);
        for axis in 0..axes {
            rect.lo[axis] = extent.lo(axis);
            rect.hi[axis] = extent.hi(axis);
        }
        rect
    }

    #[inline]
    pub fn point(coordinates: &[f64]) -> Self {
        Self::of(coordinates, coordinates.len())
    }

    #[inline]
    pub fn planar(lo: [f64; 2], hi: [f64; 2]) -> Self {
        let mut rect = Self::point(&lo);
        rect.hi[..2].copy_from_slice(&hi);
        rect
    }

    /// Stands in for a planar shape whose distance does not follow from where it lies.
    /// It is finite, and so are its area and its squared diagonal.
    pub fn anywhere() -> Self {
        Self::planar([-ANYWHERE; 2], [ANYWHERE; 2])
    }

    pub fn is_empty(&self) -> bool {
        (0..self.axes).any(|axis| self.lo[axis] > self.hi[axis])
    }

    pub fn class(&self) -> KeyClass {
        match KeyClass::of(&self.lo[..self.axes]) {
            KeyClass::Finite => KeyClass::of(&self.hi[..self.axes]),
            odd => odd,
        }
    }

    /// Adds an axis on which the rectangle is the single value given.
    #[inline]
    pub fn push_axis(&mut self, value: f64) {
        self.lo[self.axes] = value;
        self.hi[self.axes] = value;
        self.axes += 1;
    }

    /// Grows to cover `other`, passing over its NaNs.
    #[inline]
    pub fn include(&mut self, other: &(impl Extent + ?Sized)) {
        for axis in 0..self.axes.min(MAX_AXES) {
            let (lo, hi) = (other.lo(axis), other.hi(axis));
            self.lo[axis] = if lo < self.lo[axis] { lo } else { self.lo[axis] };
            self.hi[axis] = if hi > self.hi[axis] { hi } else { self.hi[axis] };
        }
    }

    /// Whether [`Rect::include`] would change nothing.
    #[inline]
    pub fn covers(&self, other: &(impl Extent + ?Sized)) -> bool {
        !(0..self.axes).any(|axis| other.lo(axis) < self.lo[axis] || other.hi(axis) > self.hi[axis])
    }

    /// The volume shared with `other` in the first `dimensions` axes.
    #[inline]
    pub fn overlap(&self, other: &(impl Extent + ?Sized), dimensions: usize) -> f64 {
        let mut volume = 1.0;
        for axis in 0..dimensions {
            let side = self.hi[axis].min(other.hi(axis)) - self.lo[axis].max(other.lo(axis));
            if side <= 0.0 {
                return 0.0;
            }
            volume *= side;
        }
        volume
    }

    pub fn volume(&self, dimensions: usize) -> f64 {
        self.overlap(self, dimensions)
    }

    /// The largest absolute coordinate, which rounding errors are proportional to.
    pub fn magnitude(&self) -> f64 {
        (0..self.axes)
            .fold(0.0, |most, axis| self.lo[axis].abs().max(self.hi[axis].abs()).max(most))
    }

    /// Moves every face outwards by `margin`, but not to infinity.
    pub fn padded(mut self, margin: f64) -> Self {
        for axis in 0..self.axes {
            self.lo[axis] = (self.lo[axis] - margin).max(f64::MIN);
            self.hi[axis] = (self.hi[axis] + margin).min(f64::MAX);
        }
        self
    }

    /// Widens it by a hair, to a number that says so. One exact end in a million has such a number by
    /// chance, which only costs it a look at its row.
    pub fn marked_loose(mut self) -> Self {
        let lo = self.lo[0] - self.lo[0].abs() * 1e-9 - f64::MIN_POSITIVE;
        self.lo[0] = f64::from_bits(lo.to_bits() | LOOSE_BITS);
        self
    }

    /// Makes room for the rounding in an operator that computes with the shape inside.
    pub fn padded_for_rounding(self) -> Self {
        let margin = self.magnitude() * 1e-13;
        self.padded(margin)
    }
}
