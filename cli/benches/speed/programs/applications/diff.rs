//! A code review tool: compares two versions of each file by Myers' algorithm and prints the patches.

use crate::util::{digest, mix, Rng};
use rayon::prelude::*;
use std::fmt::Write;

fn line(rng: &mut Rng) -> String {
    match rng.below(6) {
        0 => "}\n".to_owned(),
        1 => format!("if count_{} > limit {{\n", rng.below(40)),
        _ => format!("    let item_{} = table.get({});\n", rng.below(90), rng.below(500)),
    }
}

fn versions(seed: u64) -> (String, String) {
    let mut rng = Rng(seed);
    let (mut old, mut new) = (String::new(), String::new());
    for _ in 0..200 + rng.leaning(4000) {
        let text = line(&mut rng);
        old += &text;
        match rng.below(24) {
            0 => {}
            1 => (0..4).for_each(|_| new += &line(&mut rng)),
            _ => new += &text,
        }
    }
    (old, new)
}

/// Whether the best way to entry `i` of the next row is an insertion.
fn inserts(row: &[usize], i: usize) -> bool {
    i == 0 || (i < row.len() && row[i - 1] < row[i])
}

/// Entry `i` of row `d` is how far into `old` one gets with `d` edits, of which `i` are deletions.
fn search(old: &[&str], new: &[&str]) -> (Vec<Vec<usize>>, usize) {
    let mut rows = vec![vec![0]];
    loop {
        let d = rows.len() - 1;
        let mut row = Vec::with_capacity(d + 1);
        for i in 0..=d {
            let mut x = if d == 0 || inserts(&rows[d], i) { rows[d][i] } else { rows[d][i - 1] + 1 };
            let mut y = x + d - 2 * i;
            while x < old.len() && y < new.len() && old[x] == new[y] {
                (x, y) = (x + 1, y + 1);
            }
            if x == old.len() && y == new.len() {
                return (rows, i);
            }
            row.push(x);
        }
        rows.push(row);
    }
}

fn patch(old: &str, new: &str) -> String {
    let (old, new): (Vec<_>, Vec<_>) = (old.lines().collect(), new.lines().collect());
    let (rows, mut i) = search(&old, &new);
    let mut edits = Vec::new();
    for (d, row) in rows[1..].iter().enumerate().rev() {
        if inserts(row, i) {
            edits.push(('+', row[i], new[row[i] + d - 2 * i]));
        } else {
            i -= 1;
            edits.push(('-', row[i], old[row[i]]));
        }
    }
    let mut out = String::new();
    for (sign, at, text) in edits.into_iter().rev() {
        writeln!(out, "@@ {at} @@\n{sign}{text}").unwrap();
    }
    out
}

pub fn run(scale: usize) -> u64 {
    let files: Vec<_> = (0..1000 * scale as u64).into_par_iter().map(versions).collect();
    let patches: Vec<_> = files.par_iter().map(|(old, new)| patch(old, new)).collect();
    patches.iter().map(|text| digest(text.as_bytes())).fold(0, mix)
}
