//! A grid of bits that tells where no box is. Most probes of a sparse table end here, at one cache miss.

use std::ops::RangeInclusive;

use super::Corners;

const CELLS_PER_BOX: usize = 64;
const MOST_COLUMNS: usize = 2048;

pub(super) struct Occupancy {
    corner: [f64; 2],
    cells_in_a_unit: [f64; 2],
    side: usize,
    bits: Vec<u64>,
}

impl Occupancy {
    /// `None` if the boxes would fill much of it.
    pub fn new(boxes: &[Corners], [west, south, east, north]: Corners) -> Option<Self> {
        let side = (boxes.len() * CELLS_PER_BOX).isqrt().min(MOST_COLUMNS);
        let cells_in_a_unit = [east - west, north - south].map(|length| side as f64 / length);
        cells_in_a_unit.iter().all(|scale| scale.is_normal()).then_some(())?;
        let bits = vec![0; (side * side).div_ceil(64)];
        let mut grid = Self { corner: [west, south], cells_in_a_unit, side, bits };
        let mut room = side * side / 4;
        for bounds in boxes {
            let [columns, rows] = grid.cells(*bounds);
            room = room.checked_sub(columns.clone().count() * rows.clone().count())?;
            for cell in rows.flat_map(|row| columns.clone().map(move |column| row * side + column))
            {
                grid.bits[cell / 64] |= 1 << (cell % 64);
            }
        }
        Some(grid)
    }

    /// Rounding keeps order, so ranges that meet have a cell in common.
    #[inline]
    fn cells(&self, bounds: Corners) -> [RangeInclusive<usize>; 2] {
        let cell = |axis: usize, at: f64| {
            (((at - self.corner[axis]) * self.cells_in_a_unit[axis]) as u32 as usize)
                .min(self.side - 1)
        };
        [0, 1].map(|axis| cell(axis, bounds[axis])..=cell(axis, bounds[axis + 2]))
    }

    /// Whether a window surely meets no box. It only tries small ones.
    #[inline]
    pub fn rules_out(&self, window: Corners) -> bool {
        let [(left, right), (bottom, top)] = self.cells(window).map(RangeInclusive::into_inner);
        let bit = |cell: usize| self.bits[cell / 64] >> (cell % 64) & 1;
        let in_row = |row: usize| bit(row * self.side + left) | bit(row * self.side + right);
        right <= left + 1 && top <= bottom + 1 && in_row(bottom) | in_row(top) == 0
    }
}
