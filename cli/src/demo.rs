//! `p4gate demo`: one controller, a switch behind the gate and a switch without it, over gRPC on loopback.

mod controller;
mod story;

use crate::daemon::{Signal, Signals};
use crate::outcome::{Outcome, Result};
use crate::report::Block;
use crate::stdout::Stdout;
use console::style;
use controller::Controller;
use p4gate_policy::Policy;
use p4gate_proxy::{Gate, PolicySource, Settings, parse_listen_address};
use p4gate_status::StatusServer;
use p4gate_switch::Switch;
use p4gate_verify::{Refusal, Witness};
use std::io::Write;
use std::net::{IpAddr, Ipv4Addr, SocketAddr};
use std::sync::Arc;
use story::Mistake;

const P4INFO: &[u8] = include_bytes!("demo/p4info.txtpb");
const PROGRAM: &[u8] = include_bytes!("demo/bmv2.json");
const POLICY: &str = include_str!("demo/policy.yaml");
const CPU_PORT: u32 = 255;
const ANY_LOCAL_PORT: SocketAddr = SocketAddr::new(IpAddr::V4(Ipv4Addr::LOCALHOST), 0);

#[derive(clap::Args)]
pub(crate) struct Args {
    /// Afterwards, serve the gate's status page until interrupted.
    #[arg(long)]
    keep_running: bool,
    /// Where to serve it: host:port, or a port on loopback.
    #[arg(long, value_name = "ADDR", default_value = "127.0.0.1:9580", value_parser = parse_listen_address, requires = "keep_running")]
    http: SocketAddr,
}

impl Args {
    pub(crate) fn run(self) -> Result<Outcome> {
        tokio::runtime::Runtime::new()?.block_on(async {
            let server = if self.keep_running { Some(StatusServer::bind(self.http).await?) } else { None };
            let mut demo = Demo::start().await?;
            demo.tell().await?;
            if let Some(server) = server {
                demo.keep_running(server).await?;
            }
            demo.gate.shutdown().await;
            Ok(Outcome::Holds)
        })
    }
}

struct Demo {
    gate: Gate,
    guarded: Side,
    unguarded: Side,
    out: Stdout,
}

struct Side {
    switch: Switch,
    controller: Controller,
}

impl Demo {
    async fn start() -> Result<Self> {
        let options = p4gate_switch::Options { cpu_port: Some(CPU_PORT), ..Default::default() };
        let guarded = Switch::start(ANY_LOCAL_PORT, options.clone()).await?;
        let unguarded = Switch::start(ANY_LOCAL_PORT, options).await?;
        let policy = PolicySource::Fixed(Arc::new(Policy::parse("policy.yaml", POLICY.as_bytes())?));
        let mut settings = Settings::new(ANY_LOCAL_PORT, guarded.address(), policy);
        settings.name = "router".into();
        settings.cpu_port = Some(CPU_PORT);
        let gate = Gate::start([settings]).await?;
        let connect = |address| Controller::connect(address, P4INFO, PROGRAM);
        Ok(Self {
            guarded: Side { controller: connect(gate.addresses()[0]).await?, switch: guarded },
            unguarded: Side { controller: connect(unguarded.address()).await?, switch: unguarded },
            gate,
            out: Stdout::new(),
        })
    }

    async fn tell(&mut self) -> Result<()> {
        self.heading("Two switches run a router for two tenants. One of them stands behind the gate.")?;
        let (gate, guarded) = (self.gate.addresses()[0], self.guarded.switch.address());
        writeln!(self.out, "  controller -> gate at {gate} -> switch at {guarded}")?;
        writeln!(self.out, "  controller -> switch at {}\n", self.unguarded.switch.address())?;
        Block { out: &mut self.out, indent: 2 }.row("policy", POLICY.lines())?;

        self.heading("\nThe controller sets up both tenants. The gate proves each write safe, then forwards it.")?;
        self.write_to_both(&story::SETUP).await?;
        for (number, mistake) in (1..).zip(&story::MISTAKES) {
            self.heading(&format!("\n{number}. {}.", mistake.title))?;
            self.make(mistake).await?;
        }
        self.heading("\nWith the hidden route gone first, the same delete is safe.")?;
        self.write_to_both(&story::REPAIR).await?;
        Ok(self.out.flush()?)
    }

    async fn keep_running(&mut self, server: StatusServer) -> Result<()> {
        let mut signals = Signals::new()?;
        self.heading(&format!("\nThe status page is at http://{}/ until you press Ctrl-C.", server.address()))?;
        tokio::spawn(server.serve(self.gate.status_reader()));
        while signals.next().await == Signal::Reload {}
        Ok(())
    }

    fn heading(&mut self, text: &str) -> Result<()> {
        writeln!(self.out, "{}\n", style(text).bold())?;
        Ok(self.out.flush()?)
    }

    async fn write_to_both(&mut self, updates: &[&str]) -> Result<()> {
        for update in updates {
            self.guarded.controller.write(update).await?;
            self.unguarded.controller.write(update).await?;
            writeln!(self.out, "  {}       {update}", style("ok").green())?;
        }
        Ok(())
    }

    async fn make(&mut self, mistake: &Mistake) -> Result<()> {
        let refusal = self.guarded.controller.try_write(mistake.update).await?;
        let refusal = refusal.ok_or_else(|| format!("the gate forwarded `{}`", mistake.update))?;
        let witness = self.latest_witness().ok_or_else(|| format!("there is no packet for: {}", refusal.message))?;
        writeln!(self.out, "  {}  {}", style("REFUSED").red().bold(), mistake.update)?;
        let mut block = Block { out: &mut self.out, indent: 2 };
        block.row("answer", [&refusal.message])?;
        block.witness(&witness)?;

        self.unguarded.controller.write(mistake.update).await?;
        let [without, with] = [&self.unguarded, &self.guarded].map(|side| side.ports_reached(&witness));
        if without == with {
            return Err(format!("the packet does the same on both switches: it {with}").into());
        }
        block.row("sent", [format!("without the gate the write lands, and this packet {without}")])?;
        block.row("", [format!("behind the gate it {with}")])?;
        self.unguarded.controller.write(mistake.undo).await
    }

    fn latest_witness(&self) -> Option<Witness> {
        match self.gate.status().pop()?.recent.pop_back()?.refusal {
            Refusal::Violated(violation) => violation.witness.clone(),
            _ => None,
        }
    }
}

impl Side {
    /// Sends the witness's packet into the switch, and says what becomes of it.
    fn ports_reached(&self, witness: &Witness) -> String {
        let copies = self.switch.send(witness.port, &witness.packet).map(|trace| trace.out).unwrap_or_default();
        match &copies.iter().map(|copy| copy.port.to_string()).collect::<Vec<_>>()[..] {
            [] => "is dropped".into(),
            [port] => format!("leaves on port {port}"),
            ports => format!("leaves on ports {}", ports.join(", ")),
        }
    }
}
