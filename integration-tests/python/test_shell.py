"""p4runtime-shell, unchanged, through the gate."""

import os
import subprocess
from pathlib import Path

from conftest import TENANTS, Gate


def test_it_pushes_writes_reads_and_shows_a_refusal(gate: Gate) -> None:
    session = [os.environ["P4GATE_SHELL_PYTHON"], "-B", str(Path(__file__).with_name("shell_session.py"))]
    files = [str(TENANTS / "p4info.txtpb"), str(TENANTS / "bmv2.json")]
    done = subprocess.run([*session, gate.address, *files], capture_output=True, text=True, timeout=120)
    assert done.returncode == 0, done.stderr
    assert "PERMISSION_DENIED, 'breaks vault-closed" in done.stdout
    assert "routes: 1\n" in done.stdout
    assert [record.get("rule") for record in gate.audit()] == ["vault-closed"]
