//! Computations over a whole run, compiled for each instruction set and chosen at run time.
//! On 64-bit ARM the baseline build already uses NEON.

use multiversion::target::match_target;

use super::bounds::{self, Batch};
use super::columns::STEP;
use super::wide::Wide;
use super::{Columns, Cuboid, LANES, Lanes, Mask, Metric, Rect};

macro_rules! kernel {
    ($function:item) => {
        #[multiversion::multiversion(targets(
            "x86_64+avx512f+avx512dq+avx512vl+avx512bw",
            "x86_64+avx2"
        ))]
        $function
    };
}
pub(super) use kernel;

struct Step<'a> {
    columns: &'a Columns<'a>,
    first_lane: usize,
}

impl Step<'_> {
    #[inline(always)]
    fn load(&self, start: usize) -> Wide<STEP> {
        let mut lanes = [0.0; STEP];
        lanes.copy_from_slice(&self.columns.words[start + self.first_lane..][..STEP]);
        Wide(lanes)
    }
}

/// The steps that reach a run's entries. Told that there are so few, the compiler unrolls a loop over
/// them; otherwise it prepares for a long one, which takes more time than the steps do.
#[inline(always)]
fn steps<'a>(columns: &'a Columns<'a>) -> impl Iterator<Item = Step<'a>> {
    let all = (0..LANES / STEP).map(move |index| Step { columns, first_lane: index * STEP });
    all.take_while(|step| step.first_lane < columns.len)
}

impl Batch<STEP> for Step<'_> {
    #[inline(always)]
    fn ends(&self, axis: usize) -> (Wide<STEP>, Wide<STEP>) {
        let (lo, hi) = self.columns.starts(axis);
        (self.load(lo), self.load(hi))
    }
}

#[inline(always)]
fn fill<const FAR: bool>(metric: Metric, origin: &Rect, columns: &Columns, out: &mut Lanes) {
    let steps = out.as_chunks_mut::<STEP>().0;
    for (index, lanes) in steps.iter_mut().take(columns.len.div_ceil(STEP)).enumerate() {
        let step = Step { columns, first_lane: index * STEP };
        *lanes = match (FAR, metric, origin.axes) {
            // Spelt out, so that the commonest case is compiled without a loop over axes.
            (false, Metric::Euclidean, 2) => bounds::least(Metric::Euclidean, 2, origin, &step),
            (false, ..) => bounds::least(metric, origin.axes, origin, &step),
            (true, ..) => bounds::greatest(metric, origin.axes, origin, &step),
        }
        .0;
    }
}

kernel! {
    /// [`Metric::least`] from `origin`, in all of its axes, to each entry.
    pub fn least(metric: Metric, origin: &Rect, columns: &Columns, out: &mut Lanes) {
        fill::<false>(metric, origin, columns, out);
    }
}

kernel! {
    /// [`Metric::greatest`] from `origin`, in all of its axes, to each entry.
    pub fn greatest(metric: Metric, origin: &Rect, columns: &Columns, out: &mut Lanes) {
        fill::<true>(metric, origin, columns, out);
    }
}

kernel! {
    /// The entries whose high end on `axis` is at least `min` and whose low end is at most `max`.
    /// With `min` above `max`, those that span the interval between the two.
    pub fn reaching(columns: &Columns, axis: usize, min: f64, max: f64) -> Mask {
        let mut mask = 0;
        for step in steps(columns) {
            let (lo, hi) = step.ends(axis);
            let mut bits = 0;
            for lane in 0..STEP {
                bits |= Mask::from((hi.0[lane] >= min) & (lo.0[lane] <= max)) << lane;
            }
            mask |= bits << step.first_lane;
        }
        mask & columns.all()
    }
}

kernel! {
    /// The entries that reach below `min` or above `max` on `axis`.
    pub fn leaving(columns: &Columns, axis: usize, min: f64, max: f64) -> Mask {
        let mut mask = 0;
        for step in steps(columns) {
            let (lo, hi) = step.ends(axis);
            let mut bits = 0;
            for lane in 0..STEP {
                bits |= Mask::from((lo.0[lane] < min) | (hi.0[lane] > max)) << lane;
            }
            mask |= bits << step.first_lane;
        }
        mask & columns.all()
    }
}

kernel! {
    /// The boxes of longitude and latitude whose box in space meets `cuboid`.
    pub fn meeting(columns: &Columns, cuboid: &Cuboid) -> Mask {
        let mut missing = 0;
        for step in steps(columns) {
            let ends = bounds::in_space(&step);
            for (axis, (lo, hi)) in ends.iter().enumerate() {
                for lane in 0..STEP {
                    let misses = (hi.0[lane] < cuboid.lo[axis]) | (lo.0[lane] > cuboid.hi[axis]);
                    missing |= Mask::from(misses) << (step.first_lane + lane);
                }
            }
        }
        !missing & columns.all()
    }
}

kernel! {
    /// The lanes whose value lies between `min` and `max`, both included.
    pub fn between(values: &Lanes, min: f64, max: f64) -> Mask {
        let mut mask = 0;
        for (lane, value) in values.iter().enumerate() {
            mask |= Mask::from((*value >= min) & (*value <= max)) << lane;
        }
        mask
    }
}

/// The low bits of a tag, which hold its lane.
pub const LANE_BITS: i64 = LANES as i64 - 1;
/// The tag of a lane that is out of the running.
pub const SPENT: i64 = i64::MAX;

kernel! {
    /// Turns the distances in `mask` into tags: their bits, negated if `descending`, rounded down to
    /// make room for the lane. One integer minimum then finds both the best distance and its lane.
    /// Returns that minimum.
    pub fn tag(distances: &Lanes, mask: Mask, descending: bool, tags: &mut [i64; LANES]) -> i64 {
        let flip = -i64::from(descending);
        let mut best = SPENT;
        for lane in 0..LANES {
            let bits = distances[lane].to_bits() as i64 & i64::MAX;
            let tag = ((bits ^ flip) - flip) & !LANE_BITS | lane as i64;
            tags[lane] = if u64::from(mask) & (1 << lane) != 0 { tag } else { SPENT };
            best = best.min(tags[lane]);
        }
        best
    }
}

kernel! {
    /// The least tag above `after`.
    pub fn next_tag(tags: &[i64; LANES], after: i64) -> i64 {
        // Shifted so, the tags above `after` wrap round to the front. The compiler makes vector code
        // of a plain minimum, but not of one with a condition.
        let shift = i64::MAX.wrapping_sub(after);
        let front = tags.iter().fold(i64::MAX, |front, tag| front.min(tag.wrapping_add(shift)));
        let next = front.wrapping_sub(shift);
        if next > after { next } else { SPENT }
    }
}

kernel! {
    /// The name of the instruction set that the kernels use on this processor.
    pub fn instruction_set() -> String {
        let name = match_target! {
            "x86_64+avx512f" => "AVX-512",
            "x86_64+avx2" => "AVX2",
            "x86_64+sse2" => "SSE2",
            "aarch64+neon" => "NEON",
            _ => "scalar",
        };
        name.into()
    }
}
