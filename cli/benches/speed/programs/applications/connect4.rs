//! A Connect Four engine plays itself: alpha-beta search, with a task and a move table for each first move.

use crate::util::{mix, Rng};
use rayon::prelude::*;
use std::collections::HashMap;

const WIN: i32 = 100_000;

#[derive(Clone, Default)]
struct Board {
    cells: [[i8; 6]; 7],
    heights: [usize; 7],
    key: u64,
}

impl Board {
    fn moves(&self) -> Vec<usize> {
        [3, 2, 4, 1, 5, 0, 6].into_iter().filter(|&column| self.heights[column] < 6).collect()
    }

    fn cell(&self, x: isize, y: isize) -> Option<i8> {
        self.cells.get(x as usize)?.get(y as usize).copied()
    }

    /// Drops a piece and returns what it is worth.
    fn play(&mut self, column: usize, side: i8) -> i32 {
        let row = self.heights[column];
        self.cells[column][row] = side;
        self.heights[column] += 1;
        self.key ^= mix((column * 6 + row) as u64, side as u64);
        let mut worth = 3 - (column as i32 - 3).abs();
        for (dx, dy) in [(1, 0), (0, 1), (1, 1), (1, -1)] {
            let ours = |n: &isize| self.cell(column as isize + n * dx, row as isize + n * dy) == Some(side);
            let length = (1..4).take_while(ours).count() + (1..4).map(|n| -n).take_while(ours).count();
            if length >= 3 {
                return WIN;
            }
            worth += 4 * (length * length) as i32;
        }
        worth
    }
}

/// The value to `side` of playing in `column`.
fn value(
    board: &Board,
    column: usize,
    side: i8,
    depth: u32,
    window: (i32, i32),
    hints: &mut HashMap<u64, usize>,
) -> i32 {
    let mut board = board.clone();
    let worth = board.play(column, side);
    if worth == WIN || depth == 0 {
        return worth;
    }
    let mut replies = board.moves();
    if let Some(at) = hints.get(&board.key).and_then(|hint| replies.iter().position(|reply| reply == hint)) {
        replies[..=at].rotate_right(1);
    }
    let (mut alpha, beta) = (worth - window.1, worth - window.0);
    if replies.is_empty() {
        return worth;
    }
    for reply in replies {
        let score = value(&board, reply, -side, depth - 1, (alpha, beta), hints);
        if score > alpha {
            alpha = score;
            hints.insert(board.key, reply);
        }
        if alpha >= beta {
            break;
        }
    }
    worth - alpha
}

fn game(seed: u64) -> u64 {
    let (mut board, mut rng, mut sum) = (Board::default(), Rng(seed), 0);
    for side in [1, -1, 1, -1] {
        board.play(rng.below(7), side);
    }
    for side in [1, -1].into_iter().cycle().take(16) {
        let best = board.moves().into_par_iter().map(|column| {
            let mut hints = HashMap::new();
            let scores =
                [2, 4, 6].map(|depth| value(&board, column, side, depth, (-2 * WIN, 2 * WIN), &mut hints));
            (scores[2], column)
        });
        let (score, column) = best.max().expect("the board has room");
        sum = mix(sum, score as u64 ^ board.key);
        if board.play(column, side) == WIN {
            break;
        }
    }
    sum
}

pub fn run(scale: usize) -> u64 {
    (0..20 * scale as u64).map(game).fold(0, mix)
}
