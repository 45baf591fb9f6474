use super::Cause::*;
use super::*;

/// Each conflict is a byte, two lines and a class. Line 9 uses the scratch `Vec`.
fn accepts(conflicts: &[(usize, [Line; 2], Class)], findings: &[([Line; 2], Cause)]) -> bool {
    let mut expected = Expected { scratch: [9].into(), ..Expected::default() };
    for &(byte, lines, class) in conflicts {
        expected.conflicts.entry(byte).or_default().insert(Conflict { lines, class });
    }
    let findings: Vec<_> = findings.iter().map(|&(lines, cause)| Finding { lines, cause }).collect();
    faults_of_program(&expected, &findings).is_empty()
}

#[test]
fn each_class_takes_its_own_causes_and_never_silence() {
    for (class, right) in [
        (Class::Race, &[DataRace][..]),
        (Class::MaybeOrdered, &[DataRace, Unprotected]),
        (Class::Synchronised, &[Synchronised]),
        (Class::Atomic, &[Atomic]),
    ] {
        let conflicts = [(0, [0, 1], class)];
        assert!(!accepts(&conflicts, &[]));
        for cause in [DataRace, Unprotected, Synchronised, Atomic] {
            assert_eq!(
                accepts(&conflicts, &[([0, 1], cause)]),
                right.contains(&cause),
                "{class:?}, {cause:?}"
            );
        }
    }
}

#[test]
fn a_finding_on_other_lines_is_false() {
    assert!(!accepts(&[], &[([0, 1], DataRace)]));
    assert!(!accepts(&[(0, [0, 1], Class::Race)], &[([0, 1], DataRace), ([1, 1], DataRace)]));
}

#[test]
fn every_byte_needs_a_finding_but_not_every_pair() {
    let found = [([0, 1], DataRace)];
    assert!(accepts(&[(0, [0, 1], Class::Race), (0, [0, 2], Class::Race)], &found));
    assert!(!accepts(&[(0, [0, 1], Class::Race), (1, [0, 2], Class::Race)], &found));
}

#[test]
fn a_milder_finding_does_not_stand_for_a_race() {
    for class in [Class::Race, Class::MaybeOrdered] {
        let conflicts = [(0, [0, 0], Class::Synchronised), (0, [0, 1], class)];
        assert!(!accepts(&conflicts, &[([0, 0], Synchronised)]));
        assert!(accepts(&conflicts, &[([0, 1], DataRace)]));
    }
}

#[test]
fn a_suspect_stands_for_a_race_on_its_byte() {
    let conflicts = [(0, [0, 1], Class::Race), (0, [0, 2], Class::MaybeOrdered)];
    assert!(accepts(&conflicts, &[([0, 2], Unprotected)]));
    assert!(!accepts(&conflicts, &[([0, 1], Unprotected)]));
}

#[test]
fn scratch_is_at_most_a_suspect() {
    assert!(accepts(&[], &[]));
    assert!(accepts(&[], &[([9, 9], Unprotected)]));
    assert!(!accepts(&[], &[([9, 9], DataRace)]));
}

#[test]
fn the_status_and_the_gaps_follow_the_findings() {
    let accepts =
        |causes: &[Cause], gaps: &[&str], status| faults_of_call(causes, gaps, Some(status)).is_empty();
    assert!(accepts(&[DataRace], &[], 66) && accepts(&[Unprotected], &["limit"], 0));
    assert!(!accepts(&[DataRace], &[], 0) && !accepts(&[Unprotected], &[], 66));
    assert!(!accepts(&[Unprotected], &["unknown-thread"], 0));
}
