use super::*;
use crate::status::Ruling;
use serde_json::Value;
use std::fs;

fn record(update: &str) -> Record {
    Record { verdict: Some(Ruling::Rejected), update: Some(update.into()), ..Record::default() }
}

/// The records of these files, oldest first, each checked against the hash of the line before.
fn chain(files: &[&Path]) -> Vec<Value> {
    let text: String = files.iter().map(|file| fs::read_to_string(file).unwrap()).collect();
    let mut previous = Value::Null;
    let check = |line: &str| {
        let record: Value = serde_json::from_str(line).unwrap();
        assert_eq!(record["previous"], std::mem::replace(&mut previous, crate::sha256(line.as_bytes()).into()));
        record
    };
    text.lines().map(check).collect()
}

#[test]
fn a_log_cut_at_any_byte_is_taken_up_with_nothing_lost() {
    let folder = tempfile::tempdir().unwrap();
    let path = folder.path().join("audit.jsonl");
    let mut log = AuditLog::open(Some(&path), 0).unwrap();
    ["first", "second"]
        .iter()
        .for_each(|update| log.append(&record(update), Detail::default(), IfUnwritable::Hold).unwrap());
    drop(log);
    let whole = fs::read_to_string(&path).unwrap();
    for cut in 0..=whole.len() {
        fs::write(&path, &whole[..cut]).unwrap();
        AuditLog::open(Some(&path), 0)
            .unwrap()
            .append(&record("third"), Detail::default(), IfUnwritable::Hold)
            .unwrap();
        let (records, torn) = (chain(&[&path]), whole[..cut].rsplit('\n').next().unwrap());
        let kept = whole[..cut].matches('\n').count();
        assert_eq!(records.len(), kept + usize::from(!torn.is_empty()) + 1);
        assert!(torn.is_empty() || records[kept]["message"] == torn);
    }
}

#[test]
fn the_chain_runs_through_rotations_and_restarts() {
    let folder = tempfile::tempdir().unwrap();
    let path = folder.path().join("audit.jsonl");
    for update in ["a", "b", "c"] {
        AuditLog::open(Some(&path), 100)
            .unwrap()
            .append(&record(update), Detail::default(), IfUnwritable::Hold)
            .unwrap();
    }
    let records = chain(&[&path.with_added_extension("2"), &path.with_added_extension("1"), &path]);
    assert_eq!(records.iter().map(|record| &record["update"]).collect::<Vec<_>>(), ["a", "b", "c"]);
}

#[test]
fn repeats_are_counted_until_a_window_passes_without_one() {
    let folder = tempfile::tempdir().unwrap();
    let path = folder.path().join("audit.jsonl");
    let mut log = AuditLog::open(Some(&path), 0).unwrap();
    log.track(record("again"));
    assert!((0..7).all(|_| log.count_repeat(&record("again"))) && !log.count_repeat(&record("other")));
    log.write_counts();
    log.write_counts();
    assert_eq!(chain(&[&path]).iter().map(|record| &record["repeats"]).collect::<Vec<_>>(), [7]);
    assert!(!log.count_repeat(&record("again")));
}

#[test]
fn a_file_that_is_in_use_or_is_no_log_is_left_alone() {
    let folder = tempfile::tempdir().unwrap();
    let (path, notes) = (folder.path().join("audit.jsonl"), folder.path().join("notes"));
    let _first = AuditLog::open(Some(&path), 0).unwrap();
    assert_eq!(AuditLog::open(Some(&path), 0).err().unwrap().to_string(), "another p4gate is writing to it");
    fs::write(&notes, "version: 1").unwrap();
    assert!(AuditLog::open(Some(&notes), 0).is_err());
    assert_eq!(fs::read_to_string(notes).unwrap(), "version: 1");
}

fn updates(records: &[Value]) -> Vec<&str> {
    records.iter().filter_map(|record| record["update"].as_str()).collect()
}

#[test]
fn the_log_goes_on_under_its_name_however_the_file_is_taken_away() {
    type Way = fn(&Path, &Path);
    let ways: [Way; 4] = [
        |log, old| fs::rename(log, old).unwrap(),
        |log, old| fs::rename(log, old).and_then(|()| fs::write(log, "")).unwrap(),
        |log, old| fs::copy(log, old).and_then(|_| fs::write(log, "")).unwrap(),
        |log, old| fs::copy(log, old).and_then(|_| fs::remove_dir_all(log.parent().unwrap())).unwrap(),
    ];
    for take_away in ways {
        let folder = tempfile::tempdir().unwrap();
        let (path, old) = (folder.path().join("logs/audit.jsonl"), folder.path().join("old"));
        fs::create_dir(path.parent().unwrap()).unwrap();
        let mut log = AuditLog::open(Some(&path), 0).unwrap();
        log.append(&record("first"), Detail::default(), IfUnwritable::Hold).unwrap();
        log.track(record("first"));
        assert!(log.count_repeat(&record("first")));
        take_away(&path, &old);
        assert!(!log.count_repeat(&record("first")), "the new file has to have it in full");
        log.append(&record("second"), Detail::default(), IfUnwritable::Hold).unwrap();
        let records = chain(&[&old, &path]);
        assert_eq!((updates(&records), &records[1]["repeats"]), (vec!["first", "first", "second"], &1.into()));
    }
}

#[test]
fn records_are_held_while_the_log_cannot_be_written_and_those_beyond_that_are_counted() {
    let folder = tempfile::tempdir().unwrap();
    let path = folder.path().join("audit.jsonl");
    let mut log = AuditLog::open(Some(&path), 0).unwrap();
    fs::remove_file(&path).and_then(|()| fs::create_dir(&path)).unwrap();
    log.append(&record("held"), Detail::default(), IfUnwritable::Hold).unwrap_err();
    log.append(&record("never happened"), Detail::default(), IfUnwritable::Forget).unwrap_err();
    log.held_bytes += HELD_BYTES;
    log.append(&record("one too many"), Detail::default(), IfUnwritable::Hold).unwrap_err();
    assert!(locked(&log.fault).is_some());

    fs::remove_dir(&path).unwrap();
    assert!(log.catch_up().is_some() && log.catch_up().is_none(), "the file is flushed once");
    let records = chain(&[&path]);
    assert_eq!((updates(&records), &records[1]["message"]), (vec!["held"], &"1 records could not be written".into()));
    assert!(locked(&log.fault).is_none());
}
