//! A shared regular expression keeps caches of its own. What it reads and fills for the program is still checked.

use regex::bytes::Regex;

use crate::common::*;

fn pattern() -> Regex {
    Regex::new("(?-u)([a-z]+)=([0-9]+)").unwrap()
}

// expect: clean
pub fn items_share_one_pattern() {
    let pattern = pattern();
    each(700, &|i| {
        let text = format!("{} key={i} other={}", "x".repeat(i % 40), i * i).into_bytes();
        assert_eq!(pattern.captures(&text).unwrap()[2], *i.to_string().as_bytes());
        assert_eq!(pattern.find_iter(&text).count(), 2);
        assert_eq!(pattern.replace_all(&text, b"").len(), i % 40 + 2);
    });
}

// expect: clean
pub fn the_first_item_compiles_it() {
    static PATTERN: LazyLock<Regex> = LazyLock::new(pattern);
    each(100, &|i| assert_eq!(PATTERN.is_match(format!("a={}", "1".repeat(i % 2)).as_bytes()), i % 2 == 1));
}

// expect: data-race
pub fn its_pool_orders_no_items() {
    let (pattern, p) = (pattern(), cell());
    each(50, &|i| {
        assert!(pattern.is_match(b"a=1"));
        if i == 20 || i == 21 {
            unsafe { *p.at(0) += 1 }; // <-
        }
        assert!(pattern.is_match(b"b=2"));
    });
}

// expect: data-race
pub fn a_write_to_the_text() {
    let (pattern, text) = (pattern(), cells(b'a', 64));
    each(50, &|i| {
        let own = [b'b'; 64].to_vec();
        let start = if i == 30 { text.at(0) } else { own.as_ptr() };
        assert!(!pattern.is_match(unsafe { std::slice::from_raw_parts(black_box(start), 64) })); // <-
        if i == 31 {
            unsafe { *text.at(40) = b'c' }; // <-
        }
    });
}
