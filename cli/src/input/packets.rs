//! Packets as hex, JSON lines, pcap or pcapng.

use super::{Mistake, content_lines, in_file};
use crate::outcome;
use p4gate_model::PORT_WIDTH;
use p4gate_p4info::{decode_text, is_binary};
use p4gate_verify::Witness;
use pcap_file::DataLink;
use pcap_file::pcap::{PcapHeader, PcapPacket, PcapReader, PcapWriter};
use pcap_file::pcapng::{Block, PcapNgReader};
use serde::Deserialize;
use std::{error::Error, fs, path::Path, time::Duration};

const PCAPNG_MAGIC: [u8; 4] = [0x0a, 0x0d, 0x0d, 0x0a];

#[derive(Debug, PartialEq)]
pub(crate) struct Arrival {
    pub(crate) port: u32,
    pub(crate) packet: Vec<u8>,
}

/// `port` is for the packets to which the file gives none.
pub(crate) fn read(path: &Path, port: Option<u32>) -> outcome::Result<Vec<Arrival>> {
    let arrivals = parse(&super::read(path)?, port).map_err(|mistake| mistake.in_file(path.display()))?;
    Ok(super::warn_if_empty(path, "packets", arrivals))
}

fn parse(bytes: &[u8], port: Option<u32>) -> Result<Vec<Arrival>, Mistake> {
    if is_binary(bytes) {
        let packets = if bytes.starts_with(&PCAPNG_MAGIC) { pcapng(bytes) } else { pcap(bytes) };
        let packets = packets.map_err(|error| Mistake::new(None, format!("cannot read it as a capture: {error}")))?;
        return packets.into_iter().map(|packet| arrival(port, packet).map_err(|it| Mistake::new(None, it))).collect();
    }
    let text = decode_text(bytes).map_err(|error| Mistake::new(None, error))?;
    content_lines(&text).map(|(number, line)| parse_line(line, port).map_err(|it| Mistake::new(number, it))).collect()
}

fn parse_line(line: &str, default_port: Option<u32>) -> Result<Arrival, String> {
    #[derive(Deserialize)]
    struct Line {
        port: Option<u32>,
        packet: String,
    }
    if !line.starts_with(['{', '[']) {
        return arrival(default_port, parse_hex(line)?);
    }
    let Line { port, packet } = serde_json::from_str(line).map_err(|error| {
        let cause = error.to_string().replace("at line 1 column", "at column");
        format!(r#"{cause}; each line is one {{"port": 1, "packet": "HEX"}}"#)
    })?;
    arrival(port.or(default_port), parse_hex(&packet)?)
}

pub(crate) fn arrival(port: Option<u32>, packet: Vec<u8>) -> Result<Arrival, String> {
    match port.ok_or("the packet has no port; give one with --port")? {
        port if port >> PORT_WIDTH == 0 => Ok(Arrival { port, packet }),
        port => Err(format!("port {port} does not fit in {PORT_WIDTH} bits")),
    }
}

/// Groups of digits may be set off by spaces, colons, dashes or commas, and may start with `0x`.
pub(crate) fn parse_hex(text: &str) -> Result<Vec<u8>, String> {
    let mut bytes = Vec::new();
    for group in text.split(|c: char| c.is_whitespace() || ":-,".contains(c)) {
        let digits = group.strip_prefix("0x").or(group.strip_prefix("0X")).unwrap_or(group);
        if let Some(other) = digits.chars().find(|c| !c.is_ascii_hexdigit()) {
            return Err(format!("{other:?} is not a hex digit"));
        }
        bytes.extend(
            hex::decode(digits)
                .map_err(|_| format!("an odd number of hex digits ({}) is not whole bytes", digits.len()))?,
        );
    }
    Ok(bytes)
}

type Capture = Result<Vec<Vec<u8>>, Box<dyn Error>>;

fn pcap(bytes: &[u8]) -> Capture {
    let reader = PcapReader::new(bytes)?;
    check_link(reader.header().datalink)?;
    let mut packets = Vec::new();
    for packet in reader {
        let packet = packet?;
        push_whole(&mut packets, packet.data(), packet.orig_len())?;
    }
    Ok(packets)
}

fn pcapng(bytes: &[u8]) -> Capture {
    let mut packets = Vec::new();
    for block in PcapNgReader::new(bytes)? {
        match block? {
            Block::InterfaceDescription(interface) => check_link(interface.linktype)?,
            Block::EnhancedPacket(packet) => push_whole(&mut packets, &packet.data, packet.original_len)?,
            Block::Packet(packet) => push_whole(&mut packets, &packet.data, packet.original_len)?,
            Block::SimplePacket(packet) => push_whole(&mut packets, &packet.data, packet.original_len)?,
            _ => {}
        }
    }
    Ok(packets)
}

/// Other link types, such as that of `tcpdump -i any`, replace the bytes that were on the wire.
fn check_link(link: DataLink) -> Result<(), String> {
    match link {
        DataLink::ETHERNET | DataLink::USER0 => Ok(()),
        other => Err(format!("its link type is {other:?}, not Ethernet")),
    }
}

fn push_whole(packets: &mut Vec<Vec<u8>>, captured: &[u8], length: u32) -> Result<(), String> {
    let cut = || format!("packet {} has only {} of its {length} bytes", packets.len() + 1, captured.len());
    packets.push(captured.get(..length as usize).ok_or_else(cut)?.to_vec());
    Ok(())
}

/// The packet that a witness sends, and the second one of a leak.
pub(crate) fn of_witness(witness: &Witness) -> impl Iterator<Item = &[u8]> {
    [witness].into_iter().chain(witness.second.as_deref()).map(|run| &run.packet[..])
}

pub(crate) fn write_pcap<'a>(path: &Path, packets: impl IntoIterator<Item = &'a [u8]>) -> outcome::Result<()> {
    let header = PcapHeader { snaplen: 262_144, ..Default::default() };
    let mut writer = PcapWriter::with_header(Vec::new(), header)?;
    for (second, packet) in (0..).zip(packets) {
        writer.write_packet(&PcapPacket::new(Duration::from_secs(second), packet.len().try_into()?, packet)?)?;
    }
    Ok(fs::write(path, writer.into_inner()).map_err(in_file(path))?)
}

#[cfg(test)]
mod tests {
    use super::*;

    fn on(port: u32, packet: &[u8]) -> Arrival {
        Arrival { port, packet: packet.to_vec() }
    }

    #[test]
    fn hex_and_json_lines_may_be_mixed() {
        let text = "\u{feff}# two\r\n0xAB:cd 01\r\n\r\n{\"port\": 7, \"packet\": \"FF\", \"out\": []}\r\n";
        assert_eq!(parse(text.as_bytes(), Some(1)).unwrap(), [on(1, &[0xab, 0xcd, 1]), on(7, &[0xff])]);
    }

    #[test]
    fn a_mistake_has_its_line_and_cause() {
        for (text, port, cause) in [
            ("\nab", None, "the packet has no port; give one with --port"),
            ("\nab", Some(512), "port 512 does not fit in 9 bits"),
            ("\nab c d", Some(1), "an odd number of hex digits (1) is not whole bytes"),
            ("\nag", Some(1), "'g' is not a hex digit"),
        ] {
            assert_eq!(parse(text.as_bytes(), port), Err(Mistake::new(2, cause)));
        }
    }

    #[test]
    fn a_written_capture_reads_back_but_not_a_cut_one() {
        let file = tempfile::NamedTempFile::new().unwrap();
        write_pcap(file.path(), [&[1, 2, 3][..], &[]]).unwrap();
        assert_eq!(read(file.path(), Some(4)).unwrap(), [on(4, &[1, 2, 3]), on(4, &[])]);

        let mut writer = PcapWriter::new(Vec::new()).unwrap();
        writer.write_packet(&PcapPacket::new(Duration::ZERO, 60, &[0; 14][..]).unwrap()).unwrap();
        let cause = parse(&writer.into_inner(), Some(1)).unwrap_err().cause;
        assert_eq!(cause, "cannot read it as a capture: packet 1 has only 14 of its 60 bytes");
    }

    #[test]
    fn pcapng_is_read() {
        let section = "0a0d0d0a 1c000000 4d3c2b1a 01000000 ffffffffffffffff 1c000000";
        let interface = "01000000 14000000 01000000 00000000 14000000";
        let packet = "06000000 24000000 00000000 0000000000000000 03000000 03000000 aabbcc00 24000000";
        let capture = parse_hex(&[section, interface, packet].join(" ")).unwrap();
        assert_eq!(parse(&capture, Some(2)).unwrap(), [on(2, &[0xaa, 0xbb, 0xcc])]);
    }
}
