//! Parses functions into trees of `Arc`s with interned names, then inlines, folds constants and emits stack code.

use crate::util::{chain, digest, word, Rng};
use rayon::prelude::*;
use std::collections::HashMap;
use std::fmt::Write;
use std::sync::{Arc, RwLock};

#[derive(Default)]
struct Interner(RwLock<(HashMap<Arc<str>, u32>, Vec<Arc<str>>)>);

impl Interner {
    fn intern(&self, name: &str) -> u32 {
        if let Some(&symbol) = self.0.read().unwrap().0.get(name) {
            return symbol;
        }
        let (symbols, names) = &mut *self.0.write().unwrap();
        *symbols.entry(name.into()).or_insert_with_key(|name| {
            names.push(name.clone());
            names.len() as u32 - 1
        })
    }

    fn name(&self, symbol: u32) -> Arc<str> {
        self.0.read().unwrap().1[symbol as usize].clone()
    }
}

enum Expr {
    Number(i64),
    Name(u32),
    Binary(char, Arc<Expr>, Arc<Expr>),
}

fn source(rng: &mut Rng, depth: u32) -> String {
    match rng.below(8) {
        n if depth > 0 && n > 0 => {
            format!("{} {} {}", ['+', '-', '*'][n % 3], source(rng, depth - 1), source(rng, depth - 1))
        }
        0..=3 => rng.below(100).to_string(),
        _ => word(rng.skewed(5000)),
    }
}

fn parse<'a>(tokens: &mut impl Iterator<Item = &'a str>, names: &Interner) -> Arc<Expr> {
    let token = tokens.next().expect("a whole expression");
    Arc::new(match token.as_bytes()[0] {
        op @ (b'+' | b'-' | b'*') => Expr::Binary(op.into(), parse(tokens, names), parse(tokens, names)),
        b'0'..=b'9' => Expr::Number(token.parse().unwrap()),
        _ => Expr::Name(names.intern(token)),
    })
}

fn optimise(expr: &Arc<Expr>, prelude: &HashMap<u32, Arc<Expr>>) -> Arc<Expr> {
    match &**expr {
        Expr::Number(_) => expr.clone(),
        Expr::Name(symbol) => prelude.get(symbol).unwrap_or(expr).clone(),
        Expr::Binary(op, a, b) => {
            let (x, y) = (optimise(a, prelude), optimise(b, prelude));
            match (op, &*x, &*y) {
                ('+', Expr::Number(m), Expr::Number(n)) => Arc::new(Expr::Number(m.wrapping_add(*n))),
                ('*', Expr::Number(m), Expr::Number(n)) => Arc::new(Expr::Number(m.wrapping_mul(*n))),
                _ if Arc::ptr_eq(a, &x) && Arc::ptr_eq(b, &y) => expr.clone(),
                _ => Arc::new(Expr::Binary(*op, x, y)),
            }
        }
    }
}

fn emit(expr: &Expr, names: &Interner, out: &mut String) {
    match expr {
        Expr::Number(n) => writeln!(out, "push {n}"),
        Expr::Name(symbol) => writeln!(out, "load {}", names.name(*symbol)),
        Expr::Binary(op, a, b) => {
            emit(a, names, out);
            emit(b, names, out);
            writeln!(out, "op {op}")
        }
    }
    .unwrap()
}

pub fn run(scale: usize) -> u64 {
    let (names, mut rng) = (Interner::default(), Rng::new(7));
    let prelude: HashMap<_, _> = (0..40)
        .map(|i| (names.intern(&word(i * 3)), parse(&mut source(&mut rng, 2).split(' '), &names)))
        .collect();
    let sources: Vec<String> = (0..2000 * scale).map(|_| source(&mut rng, 7)).collect();
    let parsed: Vec<_> = sources.par_iter().map(|text| parse(&mut text.split(' '), &names)).collect();
    let optimised: Vec<_> = parsed.par_iter().map(|tree| optimise(tree, &prelude)).collect();
    let code: Vec<String> = optimised
        .par_iter()
        .map(|tree| {
            let mut out = String::new();
            emit(tree, &names, &mut out);
            out
        })
        .collect();
    code.iter().fold(0, |sum, text| chain(sum, digest(text.as_bytes())))
}
