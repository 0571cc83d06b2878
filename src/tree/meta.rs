//! The meta page: the format version, then the [`super::Spec`].

use bincode::config::{self, Config};
use bytemuck::Zeroable;

use super::page::{BODY_AT, Header, META_MAGIC};
use super::{Fault, Format, Layout, META_BLOCK, Page, Pages, Result};

fn encoding() -> impl Config {
    config::standard().with_little_endian().with_fixed_int_encoding()
}

pub fn page(layout: &Layout) -> Box<Page> {
    let mut page = Page::blank();
    *page.header_mut() = Header { magic: META_MAGIC, ..Header::zeroed() };
    let body = (layout.format as u32, layout.spec);
    bincode::serde::encode_into_slice(body, &mut page.0[BODY_AT..], encoding())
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
    let format = Format::ALL.into_iter().find(|format| *format as u32 == version);
    let format = format.ok_or(Fault::UnknownFormat(version))?;
    let (spec, _) = bincode::serde::decode_from_slice(&body[length..], encoding())
        .map_err(|_| Fault::BadMeta)?;
    Layout::new(spec).map(|layout| Layout { format, ..layout }).ok_or(Fault::BadMeta)
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::tree::Spec;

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
    fn each_format_has_these_bytes() {
        for (format, number) in Format::ALL.into_iter().zip(1..) {
            let page = page(&Layout { format, ..Layout::new(SPEC).unwrap() });
            assert_eq!(page.0[96..112], [number, 0, 0, 0, 7, 2, 1, 3, 4, 0, 2, 1, 50, 0, 0, 0]);
            let read = decode(&page).unwrap();
            assert_eq!((read.format, read.spec), (format, SPEC));
        }
    }

    #[test]
    fn a_later_format_and_an_impossible_layout_are_refused() {
        let changed = |at: usize, value: u8| {
            let mut page = page(&Layout::new(SPEC).unwrap());
            page.0[at] = value;
            decode(&page).unwrap_err()
        };
        assert_eq!(changed(96, 3), Fault::UnknownFormat(3));
        assert_eq!(changed(101, 9), Fault::BadMeta);
        assert_eq!(changed(24, 0), Fault::NotMeta);
    }
}
