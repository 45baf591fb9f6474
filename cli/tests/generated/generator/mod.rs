//! A random program from a seed: first its tasks and their synchronisation, then what its accesses do.

mod accesses;
mod tasks;
mod tests;

use fastrand::Rng;

use crate::program::Program;

#[derive(Clone, Copy, Debug, PartialEq)]
pub enum Family {
    /// Every task ends within the fork that started it.
    ForkJoin,
    /// With std threads, detached tasks, and spawns that outlive a join, a loop or an inner scope.
    Unstructured,
}

pub fn generate(family: Family, seed: usize) -> Program {
    let mut rng = Rng::with_seed(2 * seed as u64 + family as u64);
    let shape = tasks::shape(family, &mut rng);
    let accesses = accesses::fill(&shape, &mut rng);
    Program { seed, shape, accesses }
}

trait Dice {
    fn percent(&mut self, chance: u32) -> bool;
    fn pick<T: Copy>(&mut self, among: &[T]) -> T;
}

impl Dice for Rng {
    fn percent(&mut self, chance: u32) -> bool {
        self.u32(..100) < chance
    }

    fn pick<T: Copy>(&mut self, among: &[T]) -> T {
        among[self.usize(..among.len())]
    }
}
