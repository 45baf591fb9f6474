// expect: clean
pub fn its_insides_give_no_warning() {
    let (a, b) = (Arc::new(1), Arc::new(2));
    let shared = arc_swap::ArcSwap::new(a.clone());
    together(3, &|own| if own == 0 { shared.store(b.clone()) } else { _ = black_box(**shared.load()) });
}
