"""A real simple_switch_grpc on loopback, which takes its packets over gRPC and is started again when it stops."""

import queue
import resource
import socket
import subprocess
import time
from pathlib import Path
from typing import Any

import grpc
from finsy.proto import p4i, p4r, p4r_grpc
from google.protobuf import descriptor_pb2, descriptor_pool, message_factory

WHO: dict[str, Any] = {"device_id": 1, "election_id": p4r.Uint128(low=1)}
PATIENCE = 20


def packet_message() -> type[Any]:
    """What BMv2's data plane service sends and takes."""
    field = descriptor_pb2.FieldDescriptorProto
    file = descriptor_pb2.FileDescriptorProto(name="dataplane.proto", syntax="proto3")
    message = file.message_type.add(name="Packet")
    for number, name, kind in [
        (2, "device_id", field.TYPE_UINT64),
        (3, "port", field.TYPE_UINT32),
        (4, "packet", field.TYPE_BYTES),
    ]:
        message.field.add(name=name, number=number, type=kind)
    pool = descriptor_pool.DescriptorPool()
    pool.Add(file)
    return message_factory.GetMessageClass(pool.FindMessageTypeByName("Packet"))


Packet = packet_message()


class NotLoaded(Exception):
    """BMv2 does not take the program."""


class Switch:
    def __init__(self, p4info: p4i.P4Info, program: Path) -> None:
        self.config = p4r.ForwardingPipelineConfig(p4info=p4info, p4_device_config=program.read_bytes())
        self.installed: list[p4r.Update] = []
        self.start()

    def start(self) -> None:
        with socket.create_server(("127.0.0.1", 0)) as one, socket.create_server(("127.0.0.1", 0)) as other:
            ports = [server.getsockname()[1] for server in (one, other)]
        control, data = (f"127.0.0.1:{port}" for port in ports)
        command = ["simple_switch_grpc", "--no-p4", "--device-id", "1", "--log-level", "off", "--"]
        command += ["--grpc-server-addr", control, "--dp-grpc-server-addr", data]
        self.process = subprocess.Popen(command, stdout=subprocess.DEVNULL, stderr=subprocess.DEVNULL)
        resource.prlimit(self.process.pid, resource.RLIMIT_CORE, (0, 0))
        for port in ports:
            self.wait_for(port)
        self.channels = [grpc.insecure_channel(address) for address in (control, data)]
        self.stub = p4r_grpc.P4RuntimeStub(self.channels[0])
        method = "/p4.bm.DataplaneInterface/PacketStream"
        self.packet_stream = self.channels[1].stream_stream(method, Packet.SerializeToString, Packet.FromString)
        self.outbox: queue.Queue[Any] = queue.Queue()
        self.outbox.put(p4r.StreamMessageRequest(arbitration=p4r.MasterArbitrationUpdate(**WHO)))
        self.stream = self.stub.StreamChannel(iter(self.outbox.get, None))
        next(self.stream)
        request = p4r.SetForwardingPipelineConfigRequest(
            action=p4r.SetForwardingPipelineConfigRequest.VERIFY_AND_COMMIT, config=self.config, **WHO
        )
        try:
            self.stub.SetForwardingPipelineConfig(request, timeout=PATIENCE)
        except grpc.RpcError as error:
            self.stop()
            raise NotLoaded(f"BMv2 does not load it: {error.details()}") from error

    def wait_for(self, port: int) -> None:
        for _ in range(PATIENCE * 200):
            with socket.socket() as probe:
                if probe.connect_ex(("127.0.0.1", port)) == 0:
                    return
            time.sleep(0.005)
        self.process.kill()
        raise RuntimeError("simple_switch_grpc does not listen")

    def stop(self) -> None:
        self.outbox.put(None)
        self.process.kill()
        self.process.wait()
        for channel in self.channels:
            channel.close()

    def restart(self, updates: list[p4r.Update]) -> None:
        self.stop()
        self.start()
        self.installed = []
        self.install(updates)

    def write(self, updates: list[p4r.Update]) -> bool:
        try:
            self.stub.Write(p4r.WriteRequest(updates=updates, **WHO), timeout=PATIENCE)
        except grpc.RpcError:
            return False
        return True

    def install(self, updates: list[p4r.Update]) -> bool:
        """Replaces what was installed. Says whether the switch took it all."""
        if updates == self.installed:
            return True
        if self.installed and not self.write([undone(update) for update in reversed(self.installed)]):
            self.restart([])
        self.installed = updates
        return not updates or self.write(updates)

    def install_what_fits(self, updates: list[p4r.Update]) -> list[p4r.Update]:
        self.install([])
        self.installed = [update for update in updates if self.write([update])]
        return self.installed

    def send(self, port: int, packet: bytes, patience: float) -> list[dict[str, Any]] | None:
        """The copies that leave, or `None` if the switch aborts or hangs. BMv2 ends the call once it is idle again."""
        try:
            copies = list(self.packet_stream(iter([Packet(device_id=1, port=port, packet=packet)]), timeout=patience))
        except grpc.RpcError:
            self.restart(self.installed)
            return None
        return [{"port": port, "packet": sent.hex()} for port, sent in sorted((it.port, it.packet) for it in copies)]


def undone(update: p4r.Update) -> p4r.Update:
    undo = p4r.Update(type=p4r.Update.DELETE, entity=update.entity)
    if update.entity.table_entry.is_default_action:
        undo.type = p4r.Update.MODIFY
        undo.entity.table_entry.ClearField("action")
    return undo
