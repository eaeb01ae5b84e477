//! Errors that leave a call or a stream standing: a Write's per-update results, and a stream's complaints.

use crate::{rpc, v1};
use prost::{Message, Name};
use prost_types::Any;
use tonic::{Code, Status};

const ERROR_TYPE: &str = "type.googleapis.com/p4.v1.Error";

impl v1::Error {
    pub fn new(code: impl Into<i32>, message: impl Into<String>) -> Self {
        Self { canonical_code: code.into(), message: message.into(), ..Self::default() }
    }

    pub fn is_ok(&self) -> bool {
        self.canonical_code == 0
    }
}

impl v1::StreamError {
    pub fn new(status: &Status, details: v1::stream_error::Details) -> Self {
        let (canonical_code, message) = (status.code().into(), status.message().into());
        Self { canonical_code, message, details: Some(details), ..Self::default() }
    }
}

/// What a Write answers, given one result per update. `summary` is the message of a failure.
pub fn write_status(results: &[v1::Error], summary: &str) -> Result<(), Status> {
    if results.iter().all(v1::Error::is_ok) {
        return Ok(());
    }
    let details = results.iter().map(|result| Any { type_url: ERROR_TYPE.into(), value: result.encode_to_vec() });
    let status = rpc::Status { code: Code::Unknown.into(), message: summary.into(), details: details.collect() };
    Err(Status::with_details(Code::Unknown, summary, status.encode_to_vec().into()))
}

/// The result of each of `count` updates, or `None` if the status is about the whole call.
pub fn write_results(status: &Status, count: usize) -> Option<Vec<v1::Error>> {
    let details = rpc::Status::decode(status.details()).ok()?.details;
    if status.code() != Code::Unknown || details.len() != count {
        return None;
    }
    let name = v1::Error::full_name();
    let is_error = |any: &Any| any.type_url.rsplit('/').next() == Some(&name);
    let results = details.iter().map(|any| v1::Error::decode(any.value.as_slice()).ok().filter(|_| is_error(any)));
    // A failure that blames no update says nothing of what was applied.
    results.collect::<Option<Vec<_>>>().filter(|results| !results.iter().all(v1::Error::is_ok))
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn a_list_is_believed_only_if_it_has_a_result_for_each_update() {
        let results = [v1::Error::default(), v1::Error::new(Code::NotFound, "gone")];
        let status = write_status(&results, "failed").unwrap_err();
        assert_eq!(write_results(&status, 2).unwrap(), results);
        assert_eq!(write_results(&status, 3), None);
        assert_eq!(write_results(&Status::unknown("crashed"), 0), None);
        assert!(write_status(&results[..1], "failed").is_ok());
    }
}
