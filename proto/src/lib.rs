//! P4Runtime messages and services.

mod device_config;
mod results;
mod switch_kind;
mod text;
mod text_fields;
pub mod wire;

pub use device_config::DeviceConfig;
pub use generated::google::rpc;
pub use generated::p4::{config::v1 as config, v1};
pub use results::{write_results, write_status};
pub use switch_kind::SwitchKind;
pub use text::{ParseError, from_json, from_text, to_text};
#[doc(hidden)]
pub use {text_fields::to_expanded_text, tonic_prost::ProstCodec};

use prost_reflect::{DescriptorPool, MessageDescriptor};
use std::sync::LazyLock;

#[allow(clippy::all, reason = "generated code")]
mod generated {
    pub(crate) mod google {
        pub mod rpc {
            include!(concat!(env!("OUT_DIR"), "/google.rpc.rs"));
        }
    }
    pub(crate) mod p4 {
        pub(crate) mod config {
            pub mod v1 {
                include!(concat!(env!("OUT_DIR"), "/p4.config.v1.rs"));
            }
        }
        pub mod v1 {
            include!(concat!(env!("OUT_DIR"), "/p4.v1.rs"));
        }
    }
}

/// Parsers recurse once per level. Real messages nest about ten deep.
const MAX_NESTING: usize = 64;

/// Our declarations, as an encoded `FileDescriptorSet`.
const DESCRIPTORS: &[u8] = include_bytes!(concat!(env!("OUT_DIR"), "/descriptors.bin"));

static POOL: LazyLock<DescriptorPool> =
    LazyLock::new(|| DescriptorPool::decode(DESCRIPTORS).expect("the build script wrote valid descriptors"));

fn descriptor<M: prost::Name>() -> MessageDescriptor {
    POOL.get_message_by_name(&M::full_name()).expect("the message is one of this crate's")
}
