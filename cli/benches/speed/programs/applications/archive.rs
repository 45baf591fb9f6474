//! Packs files into an archive, deflating each as a task, and then tests the archive.

use crate::util::{digest, word, Rng};
use miniz_oxide::{deflate::compress_to_vec, inflate::decompress_to_vec};
use rayon::prelude::*;
use std::ops::Range;

struct File {
    name: String,
    body: Vec<u8>,
}

struct Entry {
    name: String,
    stored: Range<usize>,
    check: u64,
}

fn file(i: usize, words: &[String]) -> File {
    let mut rng = Rng::new(i);
    let mut body = Vec::new();
    for _ in 0..500 + rng.skewed(40_000) {
        body.extend_from_slice(words[rng.skewed(words.len())].as_bytes());
        body.push(if rng.below(11) == 0 { b'\n' } else { b' ' });
    }
    File { name: format!("docs/{}.txt", word(i)), body }
}

fn pack(files: &[File]) -> (Vec<Entry>, Vec<u8>) {
    let packed: Vec<_> =
        files.par_iter().map(|file| (compress_to_vec(&file.body, 6), digest(&file.body))).collect();
    let (mut entries, mut blob) = (Vec::new(), Vec::new());
    for (file, (bytes, check)) in files.iter().zip(packed) {
        entries.push(Entry { name: file.name.clone(), stored: blob.len()..blob.len() + bytes.len(), check });
        blob.extend(bytes);
    }
    (entries, blob)
}

pub fn run(scale: usize) -> u64 {
    let words: Vec<String> = (0..8000).map(word).collect();
    let files: Vec<File> = (0..80 * scale).map(|i| file(i, &words)).collect();
    let (entries, blob) = pack(&files);
    let tested =
        entries.par_iter().try_for_each(|entry| match decompress_to_vec(&blob[entry.stored.clone()]) {
            Ok(body) if digest(&body) == entry.check => Ok(()),
            _ => Err(format!("{} is damaged", entry.name)),
        });
    tested.expect("a sound archive");
    digest(&blob)
}
