//! A profiler: stack samples are parsed with an interner behind an `RwLock` and merged into a call tree.

use crate::util::{digest, mix, Rng};
use rayon::prelude::*;
use std::collections::HashMap;
use std::fmt::Write;
use std::sync::{Arc, RwLock};

#[derive(Default)]
struct Table {
    ids: HashMap<Arc<str>, u32>,
    names: Vec<Arc<str>>,
}

#[derive(Default)]
struct Interner(RwLock<Table>);

impl Interner {
    fn intern(&self, name: &str) -> u32 {
        if let Some(&id) = self.0.read().unwrap().ids.get(name) {
            return id;
        }
        let name: Arc<str> = name.into();
        let Table { ids, names } = &mut *self.0.write().unwrap();
        *ids.entry(Arc::clone(&name)).or_insert_with(|| {
            names.push(name);
            names.len() as u32 - 1
        })
    }

    fn name(&self, id: u32) -> Arc<str> {
        Arc::clone(&self.0.read().unwrap().names[id as usize])
    }
}

#[derive(Default)]
struct Frame {
    samples: u64,
    callees: HashMap<u32, Frame>,
}

impl Frame {
    fn merge(mut self, other: Frame) -> Frame {
        self.samples += other.samples;
        for (id, callee) in other.callees {
            let slot = self.callees.entry(id).or_default();
            *slot = std::mem::take(slot).merge(callee);
        }
        self
    }

    fn checksum(&self, interner: &Interner) -> u64 {
        let mut callees: Vec<_> =
            self.callees.iter().map(|(&id, frame)| (interner.name(id), frame)).collect();
        callees.sort_by(|a, b| a.0.cmp(&b.0));
        callees
            .iter()
            .map(|(name, frame)| digest(name.as_bytes()) ^ frame.checksum(interner))
            .fold(self.samples, mix)
    }
}

fn recording(seed: u64) -> String {
    let (mut rng, mut text) = (Rng(seed), String::new());
    for _ in 0..500 {
        let mut function = 0;
        for _ in 0..3 + rng.below(10) {
            function = mix(function, rng.leaning(3) as u64) % 20_000;
            write!(text, "server::module_{}::handle_{function};", function % 60).unwrap();
        }
        text.push('\n');
    }
    text
}

pub fn run(scale: usize) -> u64 {
    let interner = Interner::default();
    let trees =
        (0..700 * scale as u64).into_par_iter().map(recording).fold(Frame::default, |mut root, text| {
            for stack in text.lines() {
                let ids = stack.split_terminator(';').map(|name| interner.intern(name));
                ids.fold(&mut root, |frame, id| frame.callees.entry(id).or_default()).samples += 1;
            }
            root
        });
    trees.reduce(Frame::default, Frame::merge).checksum(&interner)
}
