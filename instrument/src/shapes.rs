//! How a parallel iterator can be split, by the names of its types.
//!
//! Giving each item a folder of its own and reducing in a tree is always right, and is what any type that is not
//! known here gets. But it is slow, and a program can see it where the folder has a state.

use std::ops::Range;

/// What is known of one loop. The bits are those of `abi`.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
#[repr(transparent)]
pub struct Shape(pub u8);

impl Shape {
    /// The producer is rayon's own, so its iterator shares no memory between items.
    pub const ITERATES: u8 = 1;
    /// The consumer is rayon's own, and what it has gathered points to nothing.
    pub const IS_PLAIN: u8 = 2;
    /// The folder has a state that a chunk's items are to share.
    pub const HAS_STATE: u8 = 4;
    /// That state is a copy of a value that is older than the loop.
    pub const IS_CLONED: u8 = 8;
    /// The program's code gets at the state.
    pub const RUNS_CODE: u8 = 16;
    const MAY_OWN: u8 = 32;
    /// The producer has no length, but splits all of its pieces down to one and the same size.
    pub const SPLITS_EVENLY: u8 = 64;
    /// That size is one item, so it need not be split to find that out. It only reads its text to find the next.
    pub const SPLITS_ALL: u8 = 128;

    /// The shape of a loop with these types.
    pub fn of([producer, consumer, item, result]: [&str; 4]) -> Self {
        let (mut producers, mut consumers) = (Vec::new(), Vec::new());
        let (iterates, is_rayons) = (layers(producer, &mut producers), layers(consumer, &mut consumers));
        let has = |layers: &[Type<'_>], names: &[&str]| layers.iter().any(|it| names.contains(&it.name()));
        let in_producer = has(&producers, &["MapInitProducer", "MapWithProducer"]);
        let is_cloned = has(&consumers, &["MapWithConsumer", "FoldWithConsumer", "TryFoldWithConsumer"]);
        // `reduce_with`, and so `max` and its like, only folds into an `Option`.
        let folds = |it: &Type<'_>| {
            it.name() == "FoldConsumer" && !it.arguments.last().is_some_and(|op| op.contains("::opt_fold"))
        };
        let runs_code = in_producer
            || is_cloned
            || has(&consumers, &["MapInitConsumer", "TryFoldConsumer"])
            || consumers.iter().any(folds);
        let stores = has(&consumers, &["ListVecConsumer", "ListStringConsumer"])
            && !has(&consumers, &["IntersperseConsumer"]);
        let reduces =
            has(&consumers, &["ReduceConsumer", "TryReduceConsumer", "SumConsumer", "ProductConsumer"]);
        let splits_all = splits_text(producer);
        let bits = [
            (Self::ITERATES, iterates),
            (
                Self::IS_PLAIN,
                is_rayons && (is_plain(result, false) || Type::parse(result).name() == "CollectResult"),
            ),
            (Self::HAS_STATE, runs_code || (stores && !reduces)),
            (Self::IS_CLONED, is_cloned),
            (Self::RUNS_CODE, runs_code),
            (
                Self::SPLITS_EVENLY,
                splits_all
                    || ["ndarray::parallel::par::ParallelProducer<", "rayon::range::IterProducer<"]
                        .iter()
                        .any(|it| producer.starts_with(it)),
            ),
            (Self::SPLITS_ALL, splits_all),
            (Self::MAY_OWN, in_producer || !is_plain(item, true)),
        ];
        Self(bits.into_iter().filter(|&(_, is_set)| is_set).map(|(bit, _)| bit).sum())
    }

    /// The shape when one folder has to serve many items, whatever the consumer is.
    pub fn with_one_folder(self) -> Self {
        let needs_state = self.0 & (Self::IS_PLAIN | Self::HAS_STATE) == 0;
        Self(self.0 | if needs_state { Self::HAS_STATE | Self::RUNS_CODE } else { 0 })
    }

    /// Whether the program's code gets at the state.
    pub fn runs_code(self) -> bool {
        self.0 & Self::RUNS_CODE != 0
    }

    /// Whether the state may come by older memory in a way that leaves no pointer in the folder.
    pub fn may_own_older_memory(self) -> bool {
        self.0 & Self::MAY_OWN != 0
    }
}

/// Whether it is one of rayon's producers of a string's parts. Those of its bytes keep the bytes of a character together.
fn splits_text(producer: &str) -> bool {
    const PARTS: [&str; 5] = ["Chars", "CharIndices", "SplitTerminator", "Matches", "MatchIndices"];
    let it = Type::parse(producer);
    match it.path {
        "rayon::split_producer::SplitProducer" => it.arguments.get(1) == Some(&"&str"),
        path => path
            .strip_prefix("rayon::str::")
            .and_then(|it| it.strip_suffix("Producer"))
            .is_some_and(|it| PARTS.contains(&it)),
    }
}

/// A path, and its generic arguments.
struct Type<'a> {
    path: &'a str,
    arguments: Vec<&'a str>,
}

impl<'a> Type<'a> {
    fn parse(text: &'a str) -> Self {
        let Some((path, inside)) =
            text.split_once('<').and_then(|(path, rest)| Some((path, rest.strip_suffix('>')?)))
        else {
            return Self { path: text, arguments: Vec::new() };
        };
        let (mut depth, mut before) = (0, ' ');
        let ends_argument = |c: char| {
            depth += i32::from("<([".contains(c)) - i32::from(">)]".contains(c) && before != '-');
            before = c;
            c == ',' && depth == 0
        };
        Self {
            path,
            arguments: inside
                .split(ends_argument)
                .map(str::trim)
                .filter(|it| !it.starts_with('\''))
                .collect(),
        }
    }

    fn name(&self) -> &'a str {
        self.path.rsplit("::").next().unwrap_or_default()
    }
}

/// Rayon's producers and consumers whose items can be drawn, or folded, one after the other without touching memory
/// that another item does. Each is the start of a path below `rayon::`, with the positions of the type arguments that are
/// the producers or consumers inside it. A folder's state is apart from this, in [`Shape::of`].
///
/// Those of `repeat` and `intersperse` are left out. Each of their items clones one value that need not be `Sync`, and
/// the last item may take that value itself.
const LAYERS: [(Range<usize>, &str); 5] = [
    (
        0..0,
        "slice:: range:: vec:: option:: iter::empty:: iter::for_each:: iter::collect:: iter::sum:: iter::product:: \
         iter::noop:: iter::extend:: iter::reduce:: iter::try_reduce:: iter::try_reduce_with:: iter::find:: \
         iter::find_first_last::",
    ),
    (
        0..1,
        "iter::chunks:: iter::cloned:: iter::copied:: iter::enumerate:: iter::filter:: iter::filter_map:: \
         iter::flat_map:: iter::flat_map_iter:: iter::flatten:: iter::flatten_iter:: iter::fold:: iter::inspect:: \
         iter::len:: iter::map:: iter::map_with:: iter::panic_fuse:: iter::positions:: iter::rev:: iter::skip_any:: \
         iter::skip_any_while:: iter::step_by:: iter::take_any:: iter::take_any_while:: \
         iter::try_fold::TryFoldWithConsumer iter::update:: iter::while_some::",
    ),
    (0..2, "iter::chain:: iter::interleave:: iter::zip::"),
    (1..2, "iter::try_fold::TryFoldConsumer"),
    (1..3, "iter::unzip::"),
];

/// Adds a producer or a consumer and all those inside it. Returns whether they are all in [`LAYERS`].
fn layers<'a>(text: &'a str, all: &mut Vec<Type<'a>>) -> bool {
    let it = Type::parse(text);
    let module = it.path.strip_prefix("rayon::").filter(|path| !path.contains('{')).unwrap_or_default();
    let known =
        LAYERS.iter().find(|(_, paths)| paths.split_whitespace().any(|path| module.starts_with(path)));
    // A type that is not known most likely wraps its first argument, whose state still matters.
    let inner = it.arguments.get(known.map_or(0..1, |(inner, _)| inner.clone())).map(<[_]>::to_vec);
    // `chunks` splits its producer for each item, which clones a state; and `fold_chunks_with` clones its first value.
    let clones = it.name() == "ChunkProducer"
        && ["::MapWithProducer<", "::FoldChunksWith<"].iter().any(|name| text.contains(name));
    all.push(it);
    let is_known = known.is_some() && !clones;
    inner.is_some_and(|inner| inner.into_iter().fold(is_known, |so_far, it| layers(it, all) && so_far))
}

/// Whether a type owns and changes no memory but its own bytes. It may have `shared` references.
fn is_plain(name: &str, shared: bool) -> bool {
    const PLAIN: &str = "u8 u16 u32 u64 u128 usize i8 i16 i32 i64 i128 isize f32 f64 bool char \
                         core::option::Option core::result::Result core::ops::range::Range";
    let is_word = |word: &str| word.parse::<u64>().is_ok() || PLAIN.split_whitespace().any(|it| it == word);
    if name.contains("&mut") || name.contains('*') || (name.contains('&') && !shared) {
        return false;
    }
    // What follows a shared reference is behind it, up to the end of that type.
    let (mut outside, mut depth, mut behind) = (String::new(), 0, None);
    for c in name.chars() {
        if behind.is_some_and(|at| at == depth && ",;>)]".contains(c)) {
            behind = None;
        }
        depth += i32::from("<([".contains(c)) - i32::from(">)]".contains(c));
        behind = behind.or((c == '&').then_some(depth));
        outside.extend(behind.is_none().then_some(c));
    }
    outside.split(|c| "<>()[],; ".contains(c)).filter(|word| !word.is_empty()).all(is_word)
}

#[cfg(test)]
mod tests {
    use super::*;

    const RANGE: &str = "rayon::range::IterProducer<usize>";
    const EACH: &str = "rayon::iter::for_each::ForEachConsumer<'_, app::main::{{closure}}>";
    const SUM: &str = "rayon::iter::sum::SumConsumer<u64>";

    #[test]
    fn only_rayons_own_types_with_plain_results_are_iterated() {
        let zip = |right| {
            format!("rayon::iter::zip::ZipProducer<rayon::slice::IterMutProducer<'_, app::Cell>, {right}>")
        };
        assert_eq!(Shape::of([&zip(RANGE), EACH, "usize", "()"]).0, Shape::ITERATES | Shape::IS_PLAIN);
        assert_eq!(Shape::of([&zip("app::Rows<u8>"), EACH, "usize", "()"]).0, Shape::IS_PLAIN);
        assert_eq!(
            Shape::of([RANGE, &format!("app::Counting<{SUM}>"), "usize", "u64"]).0,
            Shape::ITERATES | Shape::SPLITS_EVENLY
        );
        assert_eq!(
            Shape::of([RANGE, SUM, "usize", "core::option::Option<&u64>"]).0,
            Shape::ITERATES | Shape::SPLITS_EVENLY
        );
    }

    #[test]
    fn a_fold_has_a_state_but_reduce_with_has_none() {
        let fold = |op| format!("rayon::iter::fold::FoldConsumer<'_, {SUM}, fn() -> (u8, u8), {op}>");
        assert!(Shape::of([RANGE, &fold("app::step"), "usize", "u64"]).runs_code());
        assert!(
            !Shape::of([RANGE, &fold("rayon::iter::reduce_with::opt_fold<u8, F>::{{closure}}"), "u8", "u8"])
                .runs_code()
        );
    }

    #[test]
    fn an_item_may_own_memory_unless_it_is_numbers_and_shared_references() {
        for (item, may_own) in [
            ("(usize, &alloc::vec::Vec<(u8, app::Node)>, [f32; 3])", false),
            ("(&str, alloc::string::String)", true),
            ("(usize, &mut [u8])", true),
            ("app::View<'_>", true),
        ] {
            assert_eq!(Shape::of([RANGE, EACH, item, "()"]).may_own_older_memory(), may_own, "{item}");
        }
    }
}
