use bytes::Bytes;
use p4gate_p4info::Schema;
use p4gate_proto::{config::P4Info, config::P4NamedType, from_text, v1};
use std::net::Ipv4Addr;
use std::path::{Path, PathBuf};

/// The least that passes for a device config of Stratum on Tofino.
pub const TOFINO_CONFIG: &[u8] = b"\x0a\x07tenants\x12\x02{}\x1a\x06\x0a\x04pipe";

/// A pipeline as a controller knows it.
#[derive(Clone)]
pub struct TestProgram {
    pub p4info: P4Info,
    pub device_config: Bytes,
    pub schema: Schema,
}

impl TestProgram {
    pub fn folder(name: &str) -> PathBuf {
        Path::new(env!("CARGO_MANIFEST_DIR")).join("../testdata").join(name)
    }

    /// A program under `testdata/`.
    pub fn named(name: &str) -> Self {
        let read = |file| std::fs::read_to_string(Self::folder(name).join(file)).unwrap();
        Self::new(from_text(&read("p4info.txtpb")).unwrap(), read("bmv2.json"))
    }

    pub fn new(p4info: P4Info, device_config: impl Into<Bytes>) -> Self {
        Self { schema: Schema::new(&p4info).unwrap(), p4info, device_config: device_config.into() }
    }

    /// The same program with another size for one table.
    pub fn with_size(mut self, table: &str, size: i64) -> Self {
        let id = self.table_id(table);
        self.p4info.tables.iter_mut().find(|table| table.preamble.as_ref().unwrap().id == id).unwrap().size = size;
        Self::new(self.p4info, self.device_config)
    }

    /// `tenants` with a string for each key and parameter of these names, and no device config.
    pub fn tenants_with_strings(names: &[&str]) -> Self {
        let mut p4info = Self::named("tenants").p4info;
        let keys = p4info
            .tables
            .iter_mut()
            .flat_map(|it| &mut it.match_fields)
            .map(|it| (&it.name, &mut it.bitwidth, &mut it.type_name));
        let params = p4info
            .actions
            .iter_mut()
            .flat_map(|it| &mut it.params)
            .map(|it| (&it.name, &mut it.bitwidth, &mut it.type_name));
        for (name, width, type_name) in keys.chain(params).filter(|(name, ..)| names.contains(&name.as_str())) {
            (*width, *type_name) = (0, Some(P4NamedType { name: format!("{name}_t") }));
        }
        let declare =
            |name| format!(r#"new_types {{ key: "{name}_t" value {{ translated_type {{ sdn_string {{}} }} }} }}"#);
        p4info.type_info = Some(from_text(&names.iter().map(declare).collect::<String>()).unwrap());
        Self::new(p4info, "")
    }

    /// The filter of a Read for a whole table.
    pub fn all_entries(&self, table: &str) -> v1::entity::Entity {
        v1::entity::Entity::TableEntry(v1::TableEntry { table_id: self.table_id(table), ..Default::default() })
    }

    pub fn table_id(&self, name: &str) -> u32 {
        self.schema.tables.iter().find(|table| table.name.ends_with(name)).unwrap().wire_id
    }

    pub fn config(&self, cookie: u64) -> v1::ForwardingPipelineConfig {
        let cookie = Some(v1::forwarding_pipeline_config::Cookie { cookie });
        v1::ForwardingPipelineConfig {
            p4info: Some(self.p4info.clone()),
            p4_device_config: self.device_config.clone(),
            cookie,
        }
    }

    pub fn update(&self, line: &str) -> v1::Update {
        self.schema.encode(&self.schema.parse_update(line).unwrap_or_else(|error| panic!("{line}: {error}"))).unwrap()
    }

    pub fn describe(&self, update: &v1::Update) -> String {
        self.schema.decode(update).map_or_else(|error| error.message, |update| self.schema.describe(&update))
    }
}

/// An Ethernet frame with an IPv4 header and a TTL of 64.
pub fn ipv4_packet(destination: &str) -> Vec<u8> {
    let mut packet = vec![0; 60];
    (packet[12], packet[14], packet[22]) = (0x08, 0x45, 64);
    packet[30..34].copy_from_slice(&destination.parse::<Ipv4Addr>().unwrap().octets());
    packet
}
