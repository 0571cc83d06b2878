//! The header of a PostGIS value as it is stored, for the two things that its binary form leaves out.

const HAS_Z_OR_M: u8 = 0x03;
const HAS_BOX: u8 = 0x04;
const IS_GEODETIC: u8 = 0x08;
/// Version 2, with a further word of flags.
const IS_EXTENDED: u8 = 0x40 | 0x10;
const IS_LATER_VERSION: u8 = 0x80;
const WORD_BYTES: usize = 8;

#[derive(Debug, PartialEq)]
pub struct StoredHeader {
    /// The low and high ends in x, then in y. `None` for `geography`, whose box is not in the plane.
    pub cached_box: Option<[f32; 4]>,
    /// How many words of eight bytes follow the header.
    pub words: usize,
}

/// `bytes` start after the value's length. `None` for a layout that is unknown to us.
pub fn header(bytes: &[u8]) -> Option<StoredHeader> {
    let (&[_, _, _, flags], mut rest) = bytes.split_first_chunk()?;
    if flags & IS_LATER_VERSION != 0 {
        return None;
    }
    if flags & IS_EXTENDED == IS_EXTENDED {
        rest = rest.get(WORD_BYTES..)?;
    }
    let (cached_box, box_words) = match (flags & HAS_BOX != 0, flags & IS_GEODETIC != 0) {
        (false, _) => (None, 0),
        (true, true) => (None, 3),
        (true, false) => {
            let ends: &[[u8; 4]; 4] = rest.as_chunks().0.first_chunk()?;
            (Some(ends.map(f32::from_ne_bytes)), 2 + (flags & HAS_Z_OR_M).count_ones() as usize)
        }
    };
    Some(StoredHeader { cached_box, words: (rest.len() / WORD_BYTES).checked_sub(box_words)? })
}
