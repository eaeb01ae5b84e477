"""finsy, unchanged, through the gate."""

import asyncio
from collections.abc import AsyncIterator
from typing import cast

import finsy as fy
import pytest

from conftest import TENANTS, Gate

OPTIONS = fy.SwitchOptions(p4info=TENANTS / "p4info.txtpb", p4blob=TENANTS / "bmv2.json")


def route(prefix: str) -> fy.P4TableEntry:
    return fy.P4TableEntry("routes", match=fy.Match(vrf=1, dst=prefix), action=fy.Action("set_nexthop", id=2))


def tenant() -> list[fy.P4TableEntry | fy.P4MulticastGroupEntry]:
    one_shot = fy.IndirectAction([(1, fy.Action("output", port=2, mac=2)), (1, fy.Action("output", port=4, mac=4))])
    return [
        fy.P4TableEntry("ports", match=fy.Match(port=1), action=fy.Action("set_vrf", vrf=1)),
        fy.P4TableEntry("nexthops", match=fy.Match(id=2), action=one_shot),
        fy.P4MulticastGroupEntry(1, replicas=[2, 4]),
    ]


def test_it_pushes_writes_reads_and_understands_a_refusal(gate: Gate) -> None:
    async def session() -> None:
        async with fy.Switch("s1", gate.address, OPTIONS) as switch:
            await switch.insert(tenant())
            with pytest.raises(fy.P4ClientError) as refused:
                await switch.insert([route("10.1.0.0/16"), route("10.9.1.0/24"), route("10.2.0.0/16")])
            ((index, error),) = refused.value.details.items()
            assert (index, error.canonical_code) == (1, fy.GRPCStatusCode.PERMISSION_DENIED)
            assert "vault-closed" in error.message
        # It finds its cookie, so it does not push again and the routes are still there.
        async with fy.Switch("s1", gate.address, OPTIONS) as switch:
            # finsy's overloads declare this generator as a coroutine.
            routes = cast(AsyncIterator[fy.P4TableEntry], switch.read(fy.P4TableEntry("routes")))
            assert len([entry async for entry in routes]) == 2
            await switch.delete_all()
            await switch.insert([route("10.9.1.0/24")])

    asyncio.run(session())
    assert [record.get("rule") for record in gate.audit()] == ["vault-closed"]


def test_a_second_controller_with_the_same_id_becomes_the_backup(gate: Gate) -> None:
    async def session() -> None:
        async with fy.Switch("a", gate.address, OPTIONS) as first, fy.Switch("b", gate.address, OPTIONS) as second:
            assert (first.is_primary, second.is_primary) == (True, False)
            with pytest.raises(fy.P4ClientError) as refused:
                await second.insert([route("10.1.0.0/16")])
            assert refused.value.code == fy.GRPCStatusCode.PERMISSION_DENIED
            await first.insert([route("10.1.0.0/16")])

    asyncio.run(session())


def test_a_packet_comes_back_from_the_cpu_port_and_a_bad_one_is_reported(gate: Gate) -> None:
    async def session() -> None:
        async with fy.Switch("s1", gate.address, OPTIONS) as switch:
            complaint: asyncio.Future[str] = asyncio.Future()
            switch.ee.once(fy.SwitchEvent.STREAM_ERROR, lambda _, message: complaint.set_result(message.error.message))
            payload = bytes(range(60))
            await switch.write([fy.P4PacketOut(payload, port=3, pad=0)])
            assert "quiet-port" in await asyncio.wait_for(complaint, 60)

            arrival = asyncio.ensure_future(anext(switch.read_packets()))
            await asyncio.sleep(0)
            await switch.write([fy.P4PacketOut(payload, port=255, pad=0)])
            assert (await asyncio.wait_for(arrival, 60)).payload == payload

    asyncio.run(session())
