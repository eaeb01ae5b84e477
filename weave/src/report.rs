//! The copy that a `report` monitor sends to the gate: a clone that skips egress, with a header of ours in front.

use crate::code::{Data, Slot, Step, Test};
use crate::loom::{Control, Joint, Side};
use crate::memory::{Memory, Moment};
use p4gate_model::PORT_WIDTH;
use p4gate_p4info::Bits;
use serde_json::json;

/// The clone session that has to lead to the CPU port.
pub const REPORT_SESSION: u32 = 32_750;
const MAGIC: &[u8; 16] = b"\xffp4gate report\x00\x01";
const PORT_BYTES: usize = PORT_WIDTH.div_ceil(8);
const NUMBER_BYTES: usize = 2;

/// A secret that tells a switch's reports from packets that only look like one.
pub type ReportKey = [u8; 16];

#[derive(Clone, Debug, PartialEq, Eq)]
#[non_exhaustive]
pub struct Report<'a> {
    pub key: ReportKey,
    /// The positions, among the pipeline's monitors, of those that report the copy.
    pub monitors: Vec<usize>,
    pub ingress_port: u32,
    /// 511 for a packet that the program dropped.
    pub egress_port: u32,
    /// As it leaves. If ingress dropped it, as it came.
    pub packet: &'a [u8],
}

impl<'a> Report<'a> {
    /// Reads the payload of a PacketIn. `None` if it is no report.
    pub fn parse(payload: &'a [u8]) -> Option<Self> {
        let (key, mut rest) = payload.strip_prefix(MAGIC)?.split_first_chunk()?;
        let mut number = |bytes| Some(Bits::from_be_bytes(rest.split_off(..bytes)?));
        let [ingress_port, egress_port] = [number(PORT_BYTES)?, number(PORT_BYTES)?].map(|port| port.word(0) as u32);
        let mask_bytes = number(NUMBER_BYTES)?.word(0) as usize;
        let monitors = number(mask_bytes)?.set_positions().collect();
        Some(Self { key: *key, monitors, ingress_port, egress_port, packet: rest })
    }
}

pub(crate) struct Reporting {
    /// A bit for each monitor.
    mask: Slot,
    egress_port: Slot,
    field_list: u64,
}

impl Reporting {
    /// Has to come before all other code at the start of egress that a report should skip.
    pub(crate) fn new(memory: &mut Memory, monitors: usize, key: &ReportKey) -> Result<Self, String> {
        let (program, mask_bytes) = (memory.program, monitors.div_ceil(8));
        let ingress_port = memory.value(&Moment::Parsed, program.standard.ingress_port)?;
        let loom = &mut memory.loom;
        let (mask, egress_port) = (loom.private("reporting", monitors), loom.private("reported_port", PORT_WIDTH));
        let header = loom.name("report");
        // The switch's server takes the first bytes for the program's own `packet_in` header.
        let skipped = program.schema.packet_in.iter().map(|field| field.width).sum::<usize>().div_ceil(8);
        let parts: [(&str, usize, Data); 7] = [
            ("skipped", skipped, 0.into()),
            ("magic", MAGIC.len(), Bits::from_be_bytes(MAGIC).into()),
            ("key", key.len(), Bits::from_be_bytes(key).into()),
            ("from", PORT_BYTES, ingress_port),
            ("to", PORT_BYTES, egress_port.read()),
            ("mask_bytes", NUMBER_BYTES, (mask_bytes as u64).into()),
            ("mask", mask_bytes, mask.read()),
        ];
        let (mut fields, mut code) = (Vec::new(), vec![Step::set_valid(&header, true)]);
        for (name, bytes, value) in parts.into_iter().filter(|&(_, bytes, _)| bytes > 0) {
            let field = format!("{header}_{name}");
            code.push(Slot { header: header.clone(), field: field.clone() }.set(value));
            fields.push((field, bytes * 8));
        }
        code.push(Step::Leave);
        loom.document.add_outermost_header(&header, &fields);
        let field_list = loom.document.add("field_lists", json!({"name": header, "elements": []}));
        let is_report = memory.has_just_been_cloned().and(mask.is_set());
        memory.loom.hook(Side::Before, Joint::Control(Control::Egress), is_report.then(code));
        memory.on_arrival.push(mask.set(0));
        Ok(Self { mask, egress_port, field_list })
    }

    /// BMv2 makes one clone at the end of a control, so a report yields to a clone of the program's.
    pub(crate) fn send(&self, monitor: usize, control: Control, egress_port: Data, will_clone: Test) -> Vec<Step> {
        let call = match control {
            Control::Ingress => "clone_ingress_pkt_to_egress",
            Control::Egress => "clone_egress_pkt_to_egress",
        };
        let parameters = [REPORT_SESSION.into(), self.field_list].map(|id: u64| Data::from(id).parameter());
        (!will_clone).then(vec![
            self.mask.set(self.mask.read().apply("|", &Bits::from(1) << monitor)),
            self.egress_port.set(egress_port),
            Step::Call(call, parameters.into()),
        ])
    }
}
