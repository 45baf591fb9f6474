//! Race-free programs in the shapes of real applications: `applications NAME SCALE` prints a checksum.

mod util;

macro_rules! applications {
    ($($name:ident)*) => {
        $(mod $name;)*
        const ALL: &[(&str, fn(usize) -> u64)] = &[$((stringify!($name), $name::run)),*];
    };
}

applications! {
    archive bank build compiler connect4 crawler diff digits galaxy index json kmeans
    logs orders pages photo pipeline pool rank routes sessions symbols tiles tracer
}

fn main() {
    let [name, scale] = [1, 2].map(|at| std::env::args().nth(at).expect("a name and a scale"));
    let (_, run) = ALL.iter().find(|it| it.0 == name).expect("an application's name");
    println!("{}", run(scale.parse().expect("a whole number")));
}
