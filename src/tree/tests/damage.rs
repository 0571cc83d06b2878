//! Damaged pages give an error that names the block, never a panic or a hang.

use fastrand::Rng;

use crate::geometry::{KeyClass, Metric, Origin, Rect};
use crate::search::{BestFirst, Filter, Order, Range};
use crate::tree::page::BODY_AT;
use crate::tree::patch::Edit;
use crate::tree::testing::*;
use crate::tree::*;

fn read_everything(index: &TestIndex) -> Result<()> {
    let (forest, filter) = (index.forest(), Filter::default());
    let mut range = Range::default();
    range.start(&forest, &filter);
    while range.next(&forest, &filter)?.is_some() {}
    let origin = vec![1.0; index.layout.leaf.dimensions];
    let (order, mut search) =
        (Order::nearest(Origin::exact(Metric::Euclidean, &origin)), BestFirst::default());
    search.start(&order, &filter);
    while search.next(&forest, &order, &filter, &mut |_: &Entry| None)?.is_some() {}
    stats(&*index.store, &forest).map(drop)
}

#[test]
fn random_damage_never_panics() {
    let mut errors = 0;
    for seed in 0..30 {
        let mut rng = Rng::with_seed(seed);
        let spec = random_spec(&mut rng);
        let rows = random_rows(&mut rng, spec, 130);
        let sound = TestIndex::new(spec, &rows[..100], 50);
        sound.vacuum(|row| row % 7 == 0);
        for _ in 0..40 {
            let index = sound.recovered();
            for _ in 0..rng.usize(1..6) {
                let mut pages = index.store.pages.borrow_mut();
                let (block, reach) =
                    (rng.usize(1..pages.len()), [BODY_AT, 600, PAGE_BYTES][rng.usize(..3)]);
                let at = rng.usize(HOST_HEADER_BYTES..reach - 8);
                let byte = [rng.u8(..), rng.u8(..40), 0xFF][rng.usize(..3)];
                pages[block].0[at..][..[1, 1, 8][rng.usize(..3)]].fill(byte);
            }
            errors += usize::from(read_everything(&index).is_err());
            _ = index.tree().check(&index.forest(), &mut |_| Ok(()));
            (100..130).for_each(|row| _ = index.try_insert(row, &rows[row]));
            _ = index.tree().vacuum(&mut |row| row.0 % 2 == 0);
        }
    }
    assert!(errors > 100, "only {errors} were noticed");
}

#[test]
fn each_kind_of_damage_is_named() {
    let rows = Vec::from_iter((0..40).map(|x| Rect::point(&[x.into(), 0.0])));
    let sound = TestIndex::new(TestIndex::spec(4), &rows, 40);
    let (forest, first) = (sound.forest(), Slot { group: 0, lane: 0 });
    let root = forest.open(Link::root(0, KeyClass::Finite)).unwrap();
    let inner = forest.open(root.node().child(first)).unwrap();
    let (parent, leaf) = (inner.node().link.block, inner.node().child(first).block);
    let Layout { leaf: leaves, inner: inners, .. } = sound.layout;

    let named = |block: Block, damage: &dyn Fn(&mut Page), stops_scans: bool| {
        let index = sound.recovered();
        damage(&mut index.store.pages.borrow_mut()[block as usize]);
        assert_eq!(read_everything(&index).is_err(), stops_scans);
        match *index.checked_rows().unwrap_err() {
            Error::Page { block, fault, .. } => (block, fault),
            other => panic!("{other:?}"),
        }
    };
    let point_at =
        |block: Block| move |page: &mut Page| page.put(inners.block_at(0, 0), &block.to_ne_bytes());
    let far = 1e9f64.to_ne_bytes();
    assert_eq!(named(leaf, &|page| page.put_count(0, 200), true), (leaf, Fault::BadCount));
    assert_eq!(named(leaf, &|page| page.0.fill(0), true), (leaf, Fault::NotANode));
    assert_eq!(
        named(leaf, &|page| page.header_mut().level = 3, true),
        (leaf, Fault::WrongLevel { expected: 0, found: 3 })
    );
    assert_eq!(named(parent, &point_at(parent), true), (parent, Fault::Cycle));
    assert_eq!(named(parent, &point_at(9999), true), (parent, Fault::BadLink(9999)));
    let right_loop =
        |page: &mut Page| (page.header_mut().right, page.header_mut().split_at) = (leaf, 9);
    assert_eq!(named(leaf, &right_loop, true), (leaf, Fault::ClockBehind));
    assert_eq!(
        named(leaf, &|page| page.put(leaves.coordinate_at(0, 1, 0), &far), false),
        (leaf, Fault::OutsideGroup)
    );
    assert_eq!(
        named(leaf, &|page| page.put(leaves.group_bound_at(3, 0), &far), false),
        (leaf, Fault::OutsideParent)
    );
}
