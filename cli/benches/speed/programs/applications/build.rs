//! An incremental build: a target is spawned when its last input is ready, and results are memoised.

use crate::util::{digest, mix, Rng};
use std::collections::HashMap;
use std::sync::atomic::{AtomicUsize, Ordering::AcqRel};
use std::sync::{Arc, Mutex, OnceLock};

const TARGETS: usize = 8000;

struct Target {
    source: String,
    inputs: Vec<usize>,
    users: Vec<usize>,
}

struct Artifact {
    exports: Vec<String>,
    hash: u64,
}

struct Build<'a> {
    targets: &'a [Target],
    memo: &'a Mutex<HashMap<u64, Arc<Artifact>>>,
    missing: Vec<AtomicUsize>,
    outputs: Vec<OnceLock<Arc<Artifact>>>,
}

fn compile(source: &str, inputs: &[&Arc<Artifact>]) -> Artifact {
    let mut names: Vec<&str> = source.split_whitespace().collect();
    names.extend(inputs.iter().flat_map(|input| input.exports.iter().map(String::as_str)));
    names.sort_unstable();
    names.dedup();
    let exports = names.iter().step_by(names.len() / 12 + 1).map(|&name| name.to_owned()).collect();
    Artifact { exports, hash: digest(names.join(";").as_bytes()) }
}

impl Build<'_> {
    fn make<'s>(&'s self, id: usize, scope: &rayon::Scope<'s>) {
        let target = &self.targets[id];
        let inputs: Vec<_> = target.inputs.iter().map(|&input| self.outputs[input].get().unwrap()).collect();
        let key = inputs.iter().map(|input| input.hash).fold(digest(target.source.as_bytes()), mix);
        let known = self.memo.lock().unwrap().get(&key).cloned();
        let artifact = known.unwrap_or_else(|| {
            let made = Arc::new(compile(&target.source, &inputs));
            self.memo.lock().unwrap().insert(key, Arc::clone(&made));
            made
        });
        assert!(self.outputs[id].set(artifact).is_ok(), "built twice");
        for &user in &target.users {
            if self.missing[user].fetch_sub(1, AcqRel) == 1 {
                scope.spawn(move |scope| self.make(user, scope));
            }
        }
    }
}

pub fn run(scale: usize) -> u64 {
    let mut rng = Rng(9);
    let mut targets: Vec<Target> = Vec::new();
    for id in 0..TARGETS {
        let inputs: Vec<_> = (0..id.min(1 + rng.below(5))).map(|_| rng.below(id)).collect();
        inputs.iter().for_each(|&input| targets[input].users.push(id));
        let source = (0..20 + rng.below(40)).map(|_| format!("fn_{} ", rng.below(50_000))).collect();
        targets.push(Target { source, inputs, users: Vec::new() });
    }
    let (memo, mut sum) = (Mutex::default(), 0);
    for edit in 0..8 * scale {
        for _ in 0..20 {
            targets[rng.leaning(TARGETS)].source += &format!("edit_{edit} ");
        }
        let build = Build {
            targets: &targets,
            memo: &memo,
            missing: targets.iter().map(|target| AtomicUsize::new(target.inputs.len())).collect(),
            outputs: targets.iter().map(|_| OnceLock::new()).collect(),
        };
        rayon::scope(|scope| build.make(0, scope));
        sum = build.outputs.iter().map(|output| output.get().unwrap().hash).fold(sum, mix);
        memo.lock().unwrap().retain(|_, artifact| Arc::strong_count(artifact) > 1);
    }
    sum
}
