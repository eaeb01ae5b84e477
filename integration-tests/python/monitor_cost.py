"""What a policy's monitors cost on a real simple_switch_grpc. docs/monitors.md has the method."""

import argparse
import json
import os
import queue
import random
import select
import statistics
import struct
import tempfile
import time
from collections import Counter
from collections.abc import Iterator
from contextlib import ExitStack, contextmanager
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import grpc
from finsy.proto import p4i, p4r, p4r_grpc
from google.protobuf import text_format

from conftest import server

PCAP_HEADER = struct.pack("<IHHiIII", 0xA1B2C3D4, 2, 4, 0, 0, 65535, 1)
# BMv2 drops what does not fit its egress queues of 64.
IN_FLIGHT = 48
BURST = 20 * IN_FLIGHT
ROUNDS = 20
PATIENCE = 60


@dataclass
class Switch:
    """Its ports are named pipes, so no packet passes the kernel's network stack."""

    threads: Path
    inlet: int
    outlets: list[int]

    def cpu_nanoseconds(self) -> int:
        return sum(int(stat.read_text().split()[0]) for stat in self.threads.glob("*/schedstat"))

    def nanoseconds_per_packet(self, packets: list[bytes], bytes_out: list[int]) -> float:
        """`bytes_out` is what each packet adds to the pipes. BMv2 holds the last packet back until the next comes."""
        started, due = self.cpu_nanoseconds(), 0
        for first in range(0, BURST, IN_FLIGHT // 2):
            chosen = [index % len(packets) for index in range(first, first + IN_FLIGHT // 2)]
            os.write(self.inlet, b"".join(record(packets[index]) for index in chosen))
            allowed = sum(bytes_out[index] for index in chosen)
            due += allowed
            while due > allowed:
                due -= self.drain(PATIENCE)
        time.sleep(0.01)
        while select.select(self.outlets, [], [], 0)[0]:
            self.drain(0)
        return (self.cpu_nanoseconds() - started) / BURST

    def drain(self, patience: float) -> int:
        ready, _, _ = select.select(self.outlets, [], [], patience)
        if not ready:
            raise TimeoutError("the switch sends less than was recorded: does a monitor drop these packets?")
        return sum(len(os.read(outlet, 1 << 16)) for outlet in ready)


def record(packet: bytes) -> bytes:
    return struct.pack("<IIII", 0, 0, len(packet), len(packet)) + packet


@contextmanager
def controller(address: str, program: Path, compiled: Path) -> Iterator[tuple[Any, dict[str, Any]]]:
    """Pushes the program, and gives the stub and the fields that say who calls."""
    who: dict[str, Any] = {"device_id": 1, "election_id": p4r.Uint128(low=1)}
    outbox: queue.Queue[Any] = queue.Queue()
    outbox.put(p4r.StreamMessageRequest(arbitration=p4r.MasterArbitrationUpdate(**who)))
    with grpc.insecure_channel(address) as channel:
        stub: Any = p4r_grpc.P4RuntimeStub(channel)
        stream = stub.StreamChannel(iter(outbox.get, None))
        next(stream)
        p4info = text_format.Parse((program / "p4info.txtpb").read_text(), p4i.P4Info())
        config = p4r.ForwardingPipelineConfig(p4info=p4info, p4_device_config=compiled.read_bytes())
        commit = p4r.SetForwardingPipelineConfigRequest.Action.VERIFY_AND_COMMIT
        request = p4r.SetForwardingPipelineConfigRequest(action=commit, config=config, **who)
        stub.SetForwardingPipelineConfig(request)
        yield stub, who
        outbox.put(None)


def start(stack: ExitStack, binary: str, program: Path, compiled: Path, port: int, ports: set[int]) -> Switch:
    folder = Path(stack.enter_context(tempfile.TemporaryDirectory()))

    def pipe(name: str) -> int:
        os.mkfifo(folder / name)
        descriptor = os.open(folder / name, os.O_RDWR)
        stack.callback(os.close, descriptor)
        return descriptor

    inlet, outlets = pipe(f"{port}_in.pcap"), [pipe(f"{each}_out.pcap") for each in ports]
    os.write(inlet, PCAP_HEADER)
    for other in ports - {port}:
        (folder / f"{other}_in.pcap").write_bytes(PCAP_HEADER)
    interfaces = [word for each in ports for word in ("-i", f"{each}@{folder}/{each}")]
    script = f'echo $$ > {folder}/pid; exec "$@" > /dev/null'
    options = ["--device-id", "1", "--no-p4", "--use-files", "0", *interfaces, "--", "--grpc-server-addr", "{address}"]
    address = stack.enter_context(server(["sh", "-c", script, "sh", binary, *options]))
    with controller(address, program, compiled) as (stub, who):
        for update in text_format.Parse((program / "entries.txtpb").read_text(), p4r.WriteRequest()).updates:
            stub.Write(p4r.WriteRequest(updates=[update], **who))
    return Switch(Path("/proc") / (folder / "pid").read_text().strip() / "task", inlet, outlets)


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("switch", help="the simple_switch_grpc binary")
    parser.add_argument("program", type=Path, help="a folder laid out like those under testdata/")
    parser.add_argument("woven", type=Path, help="what `p4gate weave` made of its bmv2.json")
    parser.add_argument("--starts", type=int, default=10, help="how often to start the switches anew")
    arguments = parser.parse_args()
    program = arguments.program

    forwarded = [it for it in map(json.loads, (program / "packets.jsonl").read_text().splitlines()) if it["out"]]
    [(port, _)] = Counter(it["port"] for it in forwarded).most_common(1)
    forwarded = [it for it in forwarded if it["port"] == port]
    packets = [bytes.fromhex(it["packet"]) for it in forwarded]
    bytes_out = [sum(len(record(bytes.fromhex(copy["packet"]))) for copy in it["out"]) for it in forwarded]
    ports = {port} | {copy["port"] for it in forwarded for copy in it["out"]}

    # On one core, how the scheduler spreads a switch's threads cannot tell the switches apart.
    os.sched_setaffinity(0, {max(os.sched_getaffinity(0))})
    programs = {"original": program / "bmv2.json", "original again": program / "bmv2.json", "woven": arguments.woven}
    times: dict[str, list[float]] = {name: [] for name in programs}
    names, chance = list(programs), random.Random(0)
    for _ in range(arguments.starts):
        with ExitStack() as stack:
            switches = {name: start(stack, arguments.switch, program, programs[name], port, ports) for name in names}
            for _ in range(ROUNDS):
                chance.shuffle(names)
                for name in names:
                    times[name].append(switches[name].nanoseconds_per_packet(packets, bytes_out))
    print(f"{len(packets)} recorded packets from port {port}, {arguments.starts * ROUNDS} rounds of {BURST}")
    for name, own in times.items():
        rate = statistics.median(base / spent for base, spent in zip(times["original"], own, strict=True))
        print(f"{name:15} {statistics.median(own) / 1000:6.1f} us of CPU a packet, {rate:.1%} of the packet rate")


if __name__ == "__main__":
    main()
