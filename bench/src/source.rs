//! What reading P4 source costs: from the text to a program that the checker can take.

use crate::measure::*;
use anyhow::{Result, ensure};
use p4gate_model::Source;
use std::path::Path;
use std::process::{Command, Stdio};
use std::time::Duration;

const ROUNDS: usize = 7;
const FABRIC_MACROS: [&str; 2] = ["WITH_UPF", "WITH_INT"];

/// Each stage has a header, a parser state, metadata, and a control with a table of two actions.
fn stages(count: usize) -> Source {
    let each = |line: &dyn Fn(usize) -> String| (0..count).map(line).collect::<Vec<_>>().join("\n");
    let next = |n: usize| if n + 1 < count { format!("s{}", n + 1) } else { "accept".into() };
    let text = format!(
        "#include <v1model.p4>
        #define BLOCK(name) control name(inout headers_t hdr, inout meta_t meta
        {}
        struct headers_t {{ {} }}
        struct meta_t {{ {} }}
        parser Parse(packet_in packet, out headers_t hdr, inout meta_t meta, inout standard_metadata_t std) {{
            state start {{ transition s0; }}
            {}
        }}
        {}
        BLOCK(Stages), inout standard_metadata_t std) {{ {} apply {{ {} }} }}
        BLOCK(Leave), inout standard_metadata_t std) {{ apply {{}} }}
        BLOCK(Idle)) {{ apply {{}} }}
        control Deparse(packet_out packet, in headers_t hdr) {{ apply {{ packet.emit(hdr); }} }}
        V1Switch(Parse(), Idle(), Stages(), Leave(), Idle(), Deparse()) main;",
        each(&|n| format!("header h{n}_t {{ bit<8> kind; bit<16> id; bit<8> ttl; }}")),
        each(&|n| format!("h{n}_t h{n};")),
        each(&|n| format!("bit<16> m{n};")),
        each(&|n| format!(
            "state s{n} {{ packet.extract(hdr.h{n}); transition select(hdr.h{n}.kind) {{ 1: {}; _: accept; }} }}",
            next(n)
        )),
        each(&|n| format!(
            "BLOCK(Stage{n}), inout standard_metadata_t std) {{
                action mark(bit<16> value) {{ meta.m{n} = value + hdr.h{n}.id; hdr.h{n}.ttl = hdr.h{n}.ttl - 1; }}
                action output(bit<9> port) {{ std.egress_spec = port; }}
                table t {{ key = {{ hdr.h{n}.id: exact; meta.m{n}: ternary; }} actions = {{ mark; output; }} }}
                apply {{ if (hdr.h{n}.isValid()) {{ t.apply(); }} }}
            }}"
        )),
        each(&|n| format!("Stage{n}() stage{n};")),
        each(&|n| format!("stage{n}.apply(hdr, meta, std);")),
    );
    Source::new("stages.p4".as_ref(), text.as_bytes())
}

fn load(source: &Source) -> Result<Duration> {
    let (loaded, time) = timed(|| source.load(None));
    Ok(loaded.map(|_| time)?)
}

/// The contenders take turns, and each gets its median.
fn medians<const N: usize>(contenders: [&dyn Fn() -> Result<Duration>; N]) -> Result<[Duration; N]> {
    let mut samples = contenders.map(|_| Vec::new());
    for _ in 0..ROUNDS {
        for (contender, samples) in contenders.iter().zip(&mut samples) {
            samples.push(contender()?);
        }
    }
    Ok(samples.map(|samples| quantile(&samples, 0.5)))
}

fn growth() -> Result<()> {
    heading("Reading source of 50 and of 500 stages, each a header, a state and a control with a table");
    let [small, large] = [50, 500].map(stages);
    let times = medians([&|| load(&small), &|| load(&large)])?;
    line("from the text to the program", format_args!("{times:.1?}"));
    ratio("last to first", times[1], times[0], "linear: 10");
    Ok(())
}

fn fabric_tna(checkout: &Path, p4c: Option<&Path>) -> Result<()> {
    heading("Reading fabric-tna's v1model source, with UPF and INT");
    let (folder, path) = (checkout.join("p4src"), checkout.join("p4src/v1model/fabric_v1model.p4"));
    let source = Source::new(&path, &std::fs::read(&path)?).including([folder.clone()]);
    let source = source.defining(FABRIC_MACROS.map(String::from));
    let Some(p4c) = p4c else { return medians([&|| load(&source)]).map(|[ours]| time("p4gate", ours)) };
    let compile = || {
        let mut command = Command::new(p4c);
        command.arg(&path).arg("-I").arg(&folder).args(FABRIC_MACROS.map(|name| format!("-D{name}")));
        let (status, time) = timed(|| command.args(["-o", "/dev/null"]).stderr(Stdio::null()).status());
        ensure!(status?.success(), "p4c failed");
        Ok(time)
    };
    let [ours, theirs] = medians([&|| load(&source), &compile])?;
    time("p4gate", ours);
    time("p4c", theirs);
    ratio("p4c to p4gate", theirs, ours, "target: at least 20");
    Ok(())
}

pub(crate) fn run(checkout: Option<&Path>, p4c: Option<&Path>) -> Result<()> {
    growth()?;
    checkout.map_or(Ok(()), |checkout| fabric_tna(checkout, p4c))
}
