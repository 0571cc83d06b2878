//! Where PostGIS finds shapes on the globe nearer than they are. Bounds must let those pairs pass.

use std::rc::Rc;

use super::{Knowledge, Origin};
use crate::geometry::{Cuboid, Distance, Extent, KeyClass, Rect};

/// How far from exactly opposite an edge a point may be for PostGIS to take it for one on the edge.
pub const OPPOSITE_METRES: f64 = 100.0;

/// Why PostGIS may find a key on the globe nearer than it is.
#[derive(Clone, Copy, PartialEq)]
pub enum Quirk {
    EdgeWithoutLength,
    /// Or that.
    OppositeCorner,
}

impl Origin {
    pub fn with_edged_keys(self, keys_have_edges: bool) -> Self {
        let is_needed = keys_have_edges && self.has_bounds(KeyClass::Finite);
        let antipodes = self.antipodes.or_else(|| is_needed.then(|| antipodes_of(&self.rect)));
        Self { keys_have_edges, antipodes, ..self }
    }

    /// For a shape on the globe. `cuboid` holds PostGIS's box for it.
    pub fn within_cuboid(self, cuboid: Cuboid) -> Self {
        Self { cuboid: Some(Rc::new(cuboid)), ..self }
    }

    /// For `ST_Covers` and `ST_CoveredBy`. They hold only for a point on an edge or in a polygon's box,
    /// and a box that holds two opposite points holds the centre of the globe.
    pub fn for_covering(self) -> Self {
        let centre = Cuboid { lo: [0.0; 3], hi: [0.0; 3] };
        let spans_the_globe = self.cuboid.as_ref().is_some_and(|it| it.meets(&centre));
        let cuboid = self.cuboid.clone().filter(|_| self.may_fill_its_cuboid());
        Self { cuboid, antipodes: self.antipodes.filter(|_| spans_the_globe), ..self }
    }

    /// For a function that counts a polygon's crossings without first looking at its box.
    pub fn regardless_of_its_box(self) -> Self {
        match self.may_fill_its_cuboid() {
            true => Self { knowledge: Knowledge::Nothing, antipodes: None, ..self },
            false => self,
        }
    }

    #[inline]
    pub(super) fn touchable(&self) -> Option<&Cuboid> {
        self.cuboid.as_deref().filter(|_| self.keys_have_edges || self.may_fill_its_cuboid())
    }

    fn may_fill_its_cuboid(&self) -> bool {
        matches!(&self.knowledge, Knowledge::Bounded(_, Some(outline)) if outline.may_be_misread())
    }

    #[inline]
    pub(super) fn quirk(&self, entry: &impl Extent) -> Option<Quirk> {
        let meets = |cuboid: &Cuboid| {
            (!entry.is_point(2) || self.may_fill_its_cuboid())
                && cuboid.meets(&Cuboid::around(entry))
        };
        match self.may_be_opposite(entry) {
            true => Some(Quirk::OppositeCorner),
            false => self.touchable().is_some_and(meets).then_some(Quirk::EdgeWithoutLength),
        }
    }

    fn may_be_opposite(&self, entry: &impl Extent) -> bool {
        let is_near =
            |antipodes: &Rc<Rect>| self.metric.least(2, &**antipodes, entry) <= OPPOSITE_METRES;
        self.antipodes.as_ref().is_some_and(is_near)
            && (self.keys_have_edges && !entry.is_point(2)
                || matches!(&self.knowledge, Knowledge::Bounded(_, Some(outline)) if outline.has_an_edge_opposite(entry, OPPOSITE_METRES)))
    }

    /// The quirk by which alone a `geography` key can be within `radius`. Edges of over 57° have another:
    /// they can be taken to cross where they are opposite.
    #[inline]
    pub fn only_quirk(
        &self,
        class: KeyClass,
        key: &impl Extent,
        radius: Distance,
    ) -> Option<Quirk> {
        let is_small = |sides: [f64; 2]| sides[0] + sides[1] < 50.0;
        let are_small = || {
            is_small([key.side(0), key.side(1)]) && is_small([self.rect.side(0), self.rect.side(1)])
        };
        (self.degrees.is_none() && !self.may_fill_its_cuboid() && self.is_ordinary(class, key))
            .then_some(())?;
        let quirk = self.quirk(key).filter(|it| *it == Quirk::EdgeWithoutLength || are_small())?;
        (Distance::new(self.truly_least(key)) > radius).then_some(quirk)
    }
}

pub(super) fn antipodes_of(rect: &Rect) -> Rc<Rect> {
    let turn = if rect.centre(0) > 0.0 { -180.0 } else { 180.0 };
    Rc::new(Rect::planar([rect.lo[0] + turn, -rect.hi[1]], [rect.hi[0] + turn, -rect.lo[1]]))
}
