"""A switch with a gate in front of it, as processes on loopback."""

import json
import os
import shlex
import socket
import subprocess
import time
from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import pytest

ROOT = Path(__file__).resolve().parents[2]
TENANTS = ROOT / "testdata" / "tenants"
POLICY = """
version: 1
rules:
  - name: vault-closed
    assert: if(ingress_port == 1 && ipv4.dst in 10.9.0.0/16, !forward)
  - name: quiet-port
    assert: "!(forward && egress_port == 3)"
"""


@dataclass
class Gate:
    address: str
    audit_log: Path

    def audit(self) -> list[dict[str, Any]]:
        return [json.loads(line) for line in self.audit_log.read_text().splitlines()]


@contextmanager
def server(command: list[str]) -> Iterator[str]:
    """Runs a command that listens on `{address}`, and gives that address once it does."""
    with socket.create_server(("127.0.0.1", 0)) as placeholder:
        host, port = placeholder.getsockname()
    with subprocess.Popen([word.replace("{address}", f"{host}:{port}") for word in command]) as process:
        try:
            for _ in range(1200):
                assert process.poll() is None, f"{command[0]} has ended"
                with socket.socket() as probe:
                    if probe.connect_ex((host, port)) == 0:
                        break
                time.sleep(0.05)
            yield f"{host}:{port}"
        finally:
            process.kill()


@pytest.fixture
def gate(tmp_path: Path) -> Iterator[Gate]:
    p4gate, policy, audit_log = os.environ["P4GATE"], tmp_path / "policy.yaml", tmp_path / "audit.jsonl"
    policy.write_text(POLICY)
    common = ["--listen", "{address}", "--cpu-port", "255"]
    with server(shlex.split(os.environ.get("P4GATE_SWITCH", "")) or [p4gate, "switch", *common]) as switch:
        files = ["--policy", str(policy), "--audit", str(audit_log)]
        with server([p4gate, "serve", *common, "--switch", switch, *files]) as address:
            yield Gate(address, audit_log)
