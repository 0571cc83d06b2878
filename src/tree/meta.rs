//! The meta page: the format version, then the [`Spec`].

use bincode::config::{self, Config};
use bytemuck::Zeroable;

use super::page::{BODY_AT, Header, META_MAGIC};
use super::{Fault, Layout, META_BLOCK, Page, Pages, Result, Spec};

pub const FORMAT_VERSION: u32 = 1;

fn encoding() -> impl Config {
    config::standard().with_little_endian().with_fixed_int_encoding()
}

pub fn page(spec: Spec) -> Box<Page> {
    let mut page = Page::blank();
    *page.header_mut() = Header { magic: META_MAGIC, ..Header::zeroed() };
    bincode::serde::encode_into_slice((FORMAT_VERSION, spec), &mut page.0[BODY_AT..], encoding())
        .expect("a specification fits in a page");
    page
}

pub fn read(pages: &impl Pages) -> Result<Layout> {
    let mut layout = Err(Fault::NotMeta);
    if pages.contains(META_BLOCK) {
        pages.read(META_BLOCK, &mut |page| layout = decode(page));
    }
    layout.map_err(|fault| fault.at(pages, META_BLOCK))
}

fn decode(page: &Page) -> Result<Layout, Fault> {
    if page.header().magic != META_MAGIC {
        return Err(Fault::NotMeta);
    }
    let body = &page.0[BODY_AT..];
    let (version, length) =
        bincode::serde::decode_from_slice(body, encoding()).map_err(|_| Fault::BadMeta)?;
    if version != FORMAT_VERSION {
        return Err(Fault::UnknownFormat(version));
    }
    let (spec, _) = bincode::serde::decode_from_slice(&body[length..], encoding())
        .map_err(|_| Fault::BadMeta)?;
    Layout::new(spec).ok_or(Fault::BadMeta)
}

#[cfg(test)]
mod tests {
    use super::*;

    const SPEC: Spec = Spec {
        key_type: 7,
        dimensions: 2,
        is_boxed: true,
        labels: 3,
        ranged_labels: 4,
        payload_bytes: 258,
        max_entries: 50,
    };

    #[test]
    fn format_1_has_these_bytes() {
        let page = page(SPEC);
        assert_eq!(page.0[96..112], [1, 0, 0, 0, 7, 2, 1, 3, 4, 0, 2, 1, 50, 0, 0, 0]);
        assert_eq!(decode(&page).unwrap().spec, SPEC);
    }

    #[test]
    fn a_later_format_and_an_impossible_layout_are_refused() {
        let changed = |at: usize, value: u8| {
            let mut page = page(SPEC);
            page.0[at] = value;
            decode(&page).unwrap_err()
        };
        assert_eq!(changed(96, 2), Fault::UnknownFormat(2));
        assert_eq!(changed(101, 9), Fault::BadMeta);
        assert_eq!(changed(24, 0), Fault::NotMeta);
    }
}
