//! Giving every run the same standard input.
//!
//! It is read only as far as some run's pipe takes it, so an input that never ends does no harm.

use std::io::{self, Read, Write};
use std::process::Child;
use std::sync::{Arc, Mutex, PoisonError};
use std::thread;

#[derive(Clone, Default)]
pub struct Input {
    /// What has been read so far. An empty chunk is the end.
    chunks: Arc<Mutex<Vec<Arc<[u8]>>>>,
}

impl Input {
    /// Feeds the child's pipe from the start of the input, until either ends.
    pub fn replay_into(&self, child: &mut Child) {
        let Some(mut pipe) = child.stdin.take() else { return };
        let input = self.clone();
        thread::spawn(move || {
            (0..)
                .map(|n| input.chunk(n))
                .take_while(|chunk| !chunk.is_empty())
                .try_for_each(|c| pipe.write_all(&c))
        });
    }

    fn chunk(&self, index: usize) -> Arc<[u8]> {
        let chunks = || self.chunks.lock().unwrap_or_else(PoisonError::into_inner);
        if let Some(chunk) = chunks().get(index) {
            return chunk.clone();
        }
        // An earlier run's feeder may be waiting for this very chunk. The lock on the stream orders the two.
        let mut stream = io::stdin().lock();
        if chunks().len() == index {
            let mut buffer = vec![0; 1 << 16];
            let length = stream.read(&mut buffer).unwrap_or(0);
            chunks().push(buffer[..length].into());
        }
        chunks()[index].clone()
    }
}
