//! Imports run one way: the sibling modules of a folder never use each other in a circle.
//!
//! A module uses a sibling if any of its files has a path into that sibling, or names what their parent has imported from there.

use std::collections::{BTreeMap, BTreeSet};
use std::fs;
use std::path::Path;

const ROOTS: [&str; 3] = ["engine/src", "instrument/src", "cli/src"];

/// A module or an item, from its crate's root.
type Name = Vec<String>;

/// The words and marks of a source, without its comments and literals.
fn tokens(mut text: &str) -> Vec<&str> {
    let mut tokens = Vec::new();
    while let Some(first) = text.chars().next() {
        let past =
            |from: usize, end: &str| text[from..].find(end).map_or(text.len(), |at| from + at + end.len());
        let word = text.find(|c: char| !c.is_alphanumeric() && c != '_').unwrap_or(text.len());
        let hashes = text[word..].bytes().take_while(|&byte| byte == b'#').count();
        let is_raw = matches!(&text[..word], "r" | "br" | "cr") && text[word + hashes..].starts_with('"');
        let (len, is_code) = match first {
            _ if text.starts_with("//") => (past(2, "\n"), false),
            _ if text.starts_with("/*") => (past(2, "*/"), false),
            _ if text.starts_with("'\\") => (past(3, "'"), false),
            '\'' if text.chars().nth(2) == Some('\'') => (past(1, "'"), false),
            _ if is_raw => (past(word + hashes + 1, &format!("\"{}", "#".repeat(hashes))), false),
            '"' => {
                let mut end = 1;
                while text.as_bytes()[end] != b'"' {
                    end += if text.as_bytes()[end] == b'\\' { 2 } else { 1 };
                }
                (end + 1, false)
            }
            _ if text.starts_with("::") => (2, true),
            _ => (word.max(first.len_utf8()), !first.is_whitespace()),
        };
        tokens.extend(is_code.then_some(&text[..len]));
        text = &text[len..];
    }
    tokens
}

/// How many tokens the item at the start has.
fn item_len(tokens: &[&str]) -> usize {
    let mut depth = 0;
    let is_last = |&token: &&str| {
        depth += i32::from(matches!(token, "{" | "(" | "[")) - i32::from(matches!(token, "}" | ")" | "]"));
        depth <= 0 && matches!(token, ";" | "}")
    };
    tokens.iter().position(is_last).map_or(tokens.len(), |at| at + 1)
}

/// Reads one path from `name` on, or each path of a tree such as `super::{a, b::C}`.
fn read_paths(tokens: &mut &[&str], mut name: Name, paths: &mut Vec<Name>) {
    while let Some(&token) = tokens.split_off_first() {
        match token {
            "{" => {
                while tokens[0] != "}" {
                    read_paths(tokens, name.clone(), paths);
                    *tokens = tokens.strip_prefix(&[","]).unwrap_or(tokens);
                }
                *tokens = &tokens[1..];
                return;
            }
            "crate" => name.clear(),
            "super" => drop(name.pop()),
            "self" => {}
            _ => name.push(token.to_owned()),
        }
        let Some(rest) = tokens.strip_prefix(&["::"]) else { break };
        *tokens = rest;
    }
    paths.push(name);
}

/// The paths in a module's own file, outside its `#[cfg(test)]` parts: those that it imports, and all others.
fn paths(module: &Name, text: &str) -> [Vec<Name>; 2] {
    let (all, [mut imported, mut inline]) = (tokens(text), [Vec::new(), Vec::new()]);
    let mut rest = &all[..];
    loop {
        match rest {
            ["#", "[", "cfg", "(", "test", ")", "]", item @ ..] => rest = &item[item_len(item)..],
            ["use", tree @ ..] => {
                rest = tree;
                read_paths(&mut rest, module.clone(), &mut imported);
            }
            ["crate" | "super", "::", ..] => read_paths(&mut rest, module.clone(), &mut inline),
            [_, later @ ..] => rest = later,
            [] => return [imported, inline],
        }
    }
}

/// Each use of a sibling that is part of a circle, as `a -> b`.
fn circles(sources: &BTreeMap<Name, String>) -> Vec<String> {
    let paths: BTreeMap<_, _> = sources.iter().map(|(module, text)| (module, paths(module, text))).collect();
    let mut uses = BTreeSet::new();
    for (&module, own) in &paths {
        for path in own.iter().flatten() {
            let shared = |path: &Name| module.iter().zip(path).take_while(|(a, b)| a == b).count();
            let by_parent = path.get(shared(path)).and_then(|item| {
                let [imported, _] = paths.get(&path[..shared(path)].to_vec())?;
                imported.iter().find(|import| import.last() == Some(item))
            });
            for path in [path].into_iter().chain(by_parent) {
                let siblings = module.get(..=shared(path)).zip(path.get(..=shared(path)));
                uses.extend(siblings.filter(|(_, used)| sources.contains_key(*used)));
            }
        }
    }
    let leads_back = |&&(user, used): &&(&[String], &[String])| {
        let (mut seen, mut unread) = (BTreeSet::new(), vec![used]);
        while let Some(module) = unread.pop() {
            unread.extend(uses.iter().filter(|it| it.0 == module && seen.insert(it.1)).map(|it| it.1));
        }
        seen.contains(user)
    };
    uses.iter()
        .filter(leads_back)
        .map(|(user, used)| format!("{} -> {}", user.join("::"), used.join("::")))
        .collect()
}

/// Adds the source of each module in `folder`, which holds the children of `parent`.
fn read_sources(folder: &Path, parent: &[String], sources: &mut BTreeMap<Name, String>) {
    for entry in fs::read_dir(folder).unwrap() {
        let path = entry.unwrap().path();
        let module = match path.file_stem().unwrap().to_str().unwrap() {
            "tests" => continue,
            "mod" | "lib" | "main" => parent.to_vec(),
            name => [parent, &[name.to_owned()]].concat(),
        };
        if path.is_dir() {
            read_sources(&path, &module, sources);
        } else if path.extension().is_some_and(|it| it == "rs") {
            sources.insert(module, fs::read_to_string(path).unwrap());
        }
    }
}

#[test]
fn imports_run_one_way() {
    for root in ROOTS {
        let mut sources = BTreeMap::new();
        read_sources(&Path::new(env!("CARGO_MANIFEST_DIR")).join("..").join(root), &[], &mut sources);
        let circles = circles(&sources);
        assert!(circles.is_empty(), "modules in {root} use each other in a circle:\n{}", circles.join("\n"));
    }
}

#[test]
fn a_planted_circle_is_found() {
    let with = |last: &str| {
        let files = [
            ("", "pub use a::A;"),
            ("a", "use super::{b::{self, B}, Other};"),
            ("b", ""),
            ("b/inner", "fn f() { super::super::c::g() }"),
            ("c", last),
        ];
        let name = |path: &str| path.split_terminator('/').map(str::to_owned).collect();
        circles(&files.map(|(path, text)| (name(path), text.to_owned())).into())
    };
    for closing in [
        "use crate::a::A;",
        "use crate::A;",
        "fn g() { h('\"', super::a::f()) }",
        "#[cfg(test)] mod tests { fn t() {} } use super::a;",
    ] {
        assert_eq!(with(closing), ["a -> b", "b -> c", "c -> a"], "{closing}");
    }
    for harmless in [
        "// use crate::a::A;",
        "const TEXT: &str = \"\\\" crate::a\";",
        "#[cfg(test)] mod tests { fn t() {} use crate::a::A; }",
    ] {
        assert!(with(harmless).is_empty(), "{harmless}");
    }
}
