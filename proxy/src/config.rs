//! The file that sets up many switches.

use crate::settings::{Model, PolicySource, Settings, parse_listen_address, parse_seconds, parse_switch_kind};
use p4gate_p4info::parse_literal;
use p4gate_policy::PolicyError;
use p4gate_policy::yaml::{Fields, Node};
use std::net::SocketAddr;
use std::path::{Path, PathBuf};

type Result<T> = std::result::Result<T, PolicyError>;

const TOP_KEYS: &[&str] = &["version", "http", "switches"];
const OWN_KEYS: &[&str] = &["name", "listen", "switch"];
const MODEL_KEYS: &[&str] =
    &["device_config", "switch_p4info", "p4info", "program", "include", "define", "translate", "port_type"];
/// Keys that may stand at the top, for all switches, or with one.
const SHARED_KEYS: &[&str] = &[
    "policy",
    "switch_kind",
    "audit",
    "audit_rotate_bytes",
    "cpu_port",
    "device_id",
    "budget",
    "compare_every",
    "switch_timeout",
    "side_doors",
    "tls_cert",
    "tls_key",
    "tls_client_ca",
    "switch_tls_cert",
    "switch_tls_key",
    "switch_tls_ca",
    "switch_tls_name",
    "models",
];

#[derive(Clone, Debug)]
#[non_exhaustive]
pub struct Config {
    /// Where the status page and the metrics are served.
    pub http: Option<SocketAddr>,
    pub switches: Vec<Settings>,
}

/// Paths in the file are relative to it.
pub fn read_config(path: &Path) -> Result<Config> {
    let root = Node::read(path)?;
    let top = root.fields(&[TOP_KEYS, SHARED_KEYS].concat())?;
    let version = top.require("version")?;
    if version.text()? != "1" {
        return Err(version.error("this p4gate reads only config files of version 1"));
    }
    let list = top.require("switches")?;
    let mut switches: Vec<Settings> = Vec::new();
    for node in list.items() {
        let own = node.fields(&[OWN_KEYS, SHARED_KEYS].concat())?;
        let settings = Reader { top: &top, own: &own, folder: path.parent().unwrap_or(Path::new("")) }.settings()?;
        if switches.iter().any(|other| other.name == settings.name) {
            return Err(node.error(format!("two switches are named `{}`", settings.name)));
        }
        let same_device = |other: &Settings| other.device_id.zip(settings.device_id).is_none_or(|(a, b)| a == b);
        if let Some(twin) = switches.iter().find(|other| other.switch == settings.switch && same_device(other)) {
            let error = own.require("switch")?.error(format!("`{}` guards this switch already", twin.name));
            return Err(error.with_help("each would miss the other's writes; for two devices, give each a `device_id`"));
        }
        switches.push(settings);
    }
    let http = top.get("http").map(|node| value(node, parse_listen_address)).transpose()?;
    if switches.is_empty() { Err(list.error("no switch is listed")) } else { Ok(Config { http, switches }) }
}

struct Reader<'a> {
    top: &'a Fields<'a>,
    own: &'a Fields<'a>,
    folder: &'a Path,
}

fn value<T>(node: &Node, parse: impl FnOnce(&str) -> std::result::Result<T, String>) -> Result<T> {
    parse(node.text()?).map_err(|cause| node.error(cause))
}

fn number<T: TryFrom<u64>>(text: &str) -> std::result::Result<T, String> {
    let number = parse_literal(text).and_then(|bits| bits.to_u64()?.try_into().ok());
    number.ok_or_else(|| format!("expected a number of at most {} bits", 8 * size_of::<T>()))
}

impl Reader<'_> {
    fn node(&self, key: &str) -> Option<&Node> {
        self.own.get(key).or(self.top.get(key))
    }

    fn get<T>(&self, key: &str, parse: impl FnOnce(&str) -> std::result::Result<T, String>) -> Result<Option<T>> {
        self.node(key).map(|node| value(node, parse)).transpose()
    }

    fn path(&self, key: &str) -> Result<Option<PathBuf>> {
        self.get(key, |text| Ok(if key == "audit" && text == "-" { text.into() } else { self.folder.join(text) }))
    }

    fn settings(&self) -> Result<Settings> {
        let policy = self.node("policy").map_or_else(|| self.own.require("policy"), Ok)?;
        let mut settings = Settings::new(
            value(self.own.require("listen")?, parse_listen_address)?,
            self.own.require("switch")?.text()?,
            PolicySource::File(self.folder.join(policy.text()?)),
        );
        settings.name = self.get("name", |text| Ok(text.into()))?.unwrap_or(settings.name);
        settings.switch_kind = self.get("switch_kind", parse_switch_kind)?.flatten();
        settings.audit = self.path("audit")?;
        settings.audit_rotate_bytes = self.get("audit_rotate_bytes", number)?.unwrap_or(settings.audit_rotate_bytes);
        settings.cpu_port = self.get("cpu_port", number)?;
        settings.device_id = self.get("device_id", number)?;
        settings.budget = self.get("budget", parse_seconds)?.unwrap_or(settings.budget);
        settings.compare_every = self.get("compare_every", parse_seconds)?.unwrap_or(settings.compare_every);
        settings.switch_timeout = self.get("switch_timeout", parse_seconds)?.unwrap_or(settings.switch_timeout);
        settings.side_doors = self.get("side_doors", str::parse)?.unwrap_or(settings.side_doors);
        settings.tls.cert = self.path("tls_cert")?;
        settings.tls.key = self.path("tls_key")?;
        settings.tls.ca = self.path("tls_client_ca")?;
        settings.switch_tls.cert = self.path("switch_tls_cert")?;
        settings.switch_tls.key = self.path("switch_tls_key")?;
        settings.switch_tls.ca = self.path("switch_tls_ca")?;
        settings.switch_tls_name = self.get("switch_tls_name", |text| Ok(text.into()))?;
        let models = self.node("models").map_or(&[][..], Node::items);
        settings.models = models.iter().map(|node| self.model(node)).collect::<Result<_>>()?;
        Ok(settings)
    }

    fn model(&self, node: &Node) -> Result<Model> {
        let fields = node.fields(MODEL_KEYS)?;
        let hash = |text: &str| match text.strip_prefix("sha256:") {
            Some(digits) if hex::decode(digits).is_ok_and(|hash| hash.len() == 32) => Ok(text.to_ascii_lowercase()),
            _ => Err("expected `sha256:` and 64 hexadecimal digits".into()),
        };
        let device_config = fields.get("device_config").map(|node| value(node, hash)).transpose()?;
        if let Some(node) = fields.get("switch_p4info").filter(|_| device_config.is_some()) {
            return Err(node.error("a model is bound to a device config or to a P4Info, not to both"));
        }
        let (maps, path) = (maps(&fields)?, |node: &Node| Ok(self.folder.join(node.text()?)));
        Ok(Model {
            device_config: device_config.unwrap_or_default(),
            switch_p4info: fields.get("switch_p4info").map(path).transpose()?,
            p4info: fields.get("p4info").map(path).transpose()?.unwrap_or_default(),
            program: path(fields.require("program")?)?,
            include: fields.items("include").iter().map(path).collect::<Result<_>>()?,
            define: fields.items("define").iter().map(|node| Ok(node.text()?.into())).collect::<Result<_>>()?,
            ..maps
        })
    }
}

/// A model with only its `translate` and its `port_type`.
fn maps(fields: &Fields) -> Result<Model> {
    let mut translate = Vec::new();
    for (name, map) in fields.get("translate").map_or(Ok(&[][..]), Node::pairs)? {
        let mut pairs: Vec<(String, u64)> = Vec::new();
        for (from, to) in map.pairs()? {
            let modelled = value(to, number)?;
            if let Some((twin, _)) = pairs.iter().find(|&&(_, other)| other == modelled) {
                return Err(to.error(format!("`{twin}` has this value too, so the model could not tell them apart")));
            }
            pairs.push((from.text()?.into(), modelled));
        }
        translate.push((name.text()?.to_owned(), pairs));
    }
    let mapped = |name: &str| match translate.iter().any(|(known, _)| known == name) {
        true => Ok(name.to_owned()),
        false => Err(format!("`translate` has no map for `{name}`")),
    };
    let port_type = fields.get("port_type").map(|node| value(node, mapped)).transpose()?;
    Ok(Model { translate, port_type, ..Model::default() })
}

/// The maps of a file that holds a model's keys, or of a config file with one model at its top.
#[doc(hidden)]
pub fn read_maps(path: &Path) -> Result<Model> {
    let root = Node::read(path)?;
    let top = root.fields(&[MODEL_KEYS, TOP_KEYS, SHARED_KEYS].concat())?;
    let fields = match top.get("models").map(|list| (list, list.items())) {
        None => top,
        Some((_, [model])) => model.fields(MODEL_KEYS)?,
        Some((list, _)) => {
            return Err(list.error("expected one model").with_help("put its `translate` in a file of its own"));
        }
    };
    fields.require("translate")?;
    maps(&fields)
}

#[cfg(test)]
mod tests {
    use super::*;

    fn read(text: &str) -> Result<Vec<Settings>> {
        let folder = tempfile::tempdir().unwrap();
        std::fs::write(folder.path().join("gate.yaml"), format!("version: 1\npolicy: policy.yaml\n{text}")).unwrap();
        read_config(&folder.path().join("gate.yaml")).map(|config| config.switches)
    }

    #[test]
    fn a_switch_takes_the_keys_at_the_top_unless_it_has_its_own() {
        let text = "cpu_port: 255\naudit: '-'\nswitches:
  - {name: s1, listen: 9001, switch: '127.0.0.1:1'}
  - {name: s2, listen: '127.0.0.1:9002', switch: '127.0.0.1:2', cpu_port: 0x40, audit: s2.jsonl}";
        let [first, second] = &read(text).unwrap()[..] else { panic!("two switches") };
        assert_eq!((first.cpu_port, second.cpu_port), (Some(255), Some(64)));
        assert_eq!(first.listen.to_string(), "127.0.0.1:9001");
        assert_eq!(first.audit, Some("-".into()));
        assert!(second.audit.as_ref().is_some_and(|path| path.is_absolute() && path.ends_with("s2.jsonl")));
    }

    #[test]
    fn the_json_schema_lists_exactly_the_keys_that_are_read() {
        let schema: serde_json::Value = include_str!("../../cli/schemas/config.schema.json").parse().unwrap();
        let listed =
            |mapping: &serde_json::Value| Vec::from_iter(mapping["properties"].as_object().unwrap().keys().cloned());
        assert_eq!(listed(&schema), TOP_KEYS);
        for (name, keys) in [("switch", OWN_KEYS), ("shared", SHARED_KEYS), ("model", MODEL_KEYS)] {
            assert_eq!(listed(&schema["$defs"][name]), keys, "{name}");
        }
    }

    #[test]
    fn the_config_files_of_the_packages_are_read_with_their_http_address() {
        for (folder, http) in [("systemd", "127.0.0.1:9580"), ("kubernetes", "0.0.0.0:9580")] {
            let path = Path::new(env!("CARGO_MANIFEST_DIR")).join("../packaging").join(folder).join("gate.yaml");
            assert_eq!(read_config(&path).unwrap().http, Some(http.parse().unwrap()));
        }
    }

    #[test]
    fn mistakes_are_named_with_their_line() {
        let switch = "{listen: 1, switch: '127.0.0.1:2'";
        let hash = "0".repeat(64);
        let cases = [
            (
                format!("switches: [{switch}, cpu_prot: 1}}]"),
                "3:47: unknown key `cpu_prot`; the closest name is `cpu_port`",
            ),
            (format!("switches: [{switch}, name: a}}, {switch}, name: b}}]"), "`a` guards this switch already"),
            (format!("switches: [{switch}, budget: -1}}]"), "expected a number of seconds"),
            ("switches: []".into(), "no switch is listed"),
            (
                format!(
                    "models: {{device_config: 'sha256:{hash}', translate: {{t: {{a: 1, b: 1}}}}}}\nswitches: [{switch}}}]"
                ),
                "`a` has this value too",
            ),
        ];
        for (text, expected) in cases {
            let error = read(&text).unwrap_err().one_line();
            assert!(error.contains(expected), "{error}");
        }
    }
}
