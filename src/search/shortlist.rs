//! The best rows found so far, and the radius that they give.

use super::order::Rank;
use crate::geometry::Distance;
use crate::tree::RowId;

/// How many rows a search returns.
#[derive(Clone, Copy, Debug)]
pub struct Limit {
    /// `usize::MAX` for all.
    pub k: usize,
    /// Whether everything as far as the k-th is returned too.
    pub ties: bool,
}

/// Holds rows that come in order to a limit.
pub struct Quota {
    limit: Limit,
    taken: usize,
    last: Option<Distance>,
}

impl Quota {
    pub fn new(limit: Limit) -> Self {
        Self { limit, taken: 0, last: None }
    }

    #[inline]
    pub fn is_spent(&self) -> bool {
        !self.wants(self.last.unwrap_or(Distance::ZERO))
    }

    #[inline]
    pub fn wants(&self, distance: Distance) -> bool {
        self.taken < self.limit.k || self.limit.ties && self.last == Some(distance)
    }

    /// Counts a row in, if it is wanted.
    #[inline]
    pub fn take(&mut self, distance: Distance) -> bool {
        let is_wanted = self.wants(distance);
        if is_wanted {
            (self.taken, self.last) = (self.taken + 1, Some(distance));
        }
        is_wanted
    }
}

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct Neighbor {
    pub row: RowId,
    pub distance: Distance,
}

/// Up to this many rows are kept in order. More are sorted only now and then.
const ALWAYS_SORTED: usize = 512;

pub(super) struct Shortlist {
    limit: Limit,
    rows: Vec<(Rank, RowId)>,
    /// The last rank that can still get in.
    radius: Rank,
    /// The length at which the list is next cut.
    cut_at: usize,
}

impl Shortlist {
    pub fn new(limit: Limit) -> Self {
        let mut list = Self { limit, rows: Vec::new(), radius: 0, cut_at: 0 };
        list.restart(Rank::MAX);
        list
    }

    #[inline]
    pub fn restart(&mut self, radius: Rank) {
        self.rows.clear();
        self.radius = if self.limit.k == 0 { Rank::MIN } else { radius };
        self.cut_at = self.limit.k;
    }

    #[inline]
    pub fn admits(&self, rank: Rank) -> bool {
        rank <= self.radius
    }

    #[inline]
    pub fn is_full(&self) -> bool {
        self.rows.len() >= self.limit.k
    }

    pub fn bytes(&self) -> usize {
        self.rows.capacity() * size_of::<(Rank, RowId)>()
    }

    #[inline]
    pub fn offer(&mut self, rank: Rank, row: RowId) {
        if !self.admits(rank) {
            return;
        }
        let mut place = self.rows.len();
        self.rows.push((rank, row));
        if self.limit.k <= ALWAYS_SORTED {
            while place > 0 && self.rows[place - 1].0 > rank {
                self.rows[place] = self.rows[place - 1];
                place -= 1;
            }
            self.rows[place] = (rank, row);
        }
        if self.rows.len() >= self.cut_at {
            self.cut();
        }
    }

    /// Drops what comes after the k-th row and its ties.
    #[inline]
    fn cut(&mut self) {
        let Limit { k, ties } = self.limit;
        if k > ALWAYS_SORTED {
            self.rows.sort_unstable();
        }
        if let Some(&(last, _)) = self.rows.get(k.wrapping_sub(1)) {
            let kept = if ties { self.rows.partition_point(|row| row.0 <= last) } else { k };
            self.rows.truncate(kept);
            self.radius = last - Rank::from(!ties);
            self.cut_at = if k > ALWAYS_SORTED { kept + kept / 4 } else { k };
        }
    }

    /// The answer, best first.
    #[inline]
    pub fn neighbors(&mut self) -> impl DoubleEndedIterator<Item = Neighbor> {
        self.cut();
        let distance = |rank: Rank| Distance::from_bits(rank.abs());
        self.rows.iter().map(move |&(rank, row)| Neighbor { row, distance: distance(rank) })
    }
}
