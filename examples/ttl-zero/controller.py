"""The tutorial's controller, which knows nothing of p4gate. Usage: controller.py ADDRESS"""

import asyncio
import sys
from pathlib import Path

import finsy as fy

HERE = Path(__file__).parent
ROUTE = fy.P4TableEntry("routes", match=fy.Match(dst="10.0.0.0/8"), action=fy.Action("route", port=1))


def expired(ttl: int) -> fy.P4TableEntry:
    return fy.P4TableEntry("expired", match=fy.Match(ttl=ttl), action=fy.Action("drop"))


async def main(address: str) -> None:
    options = fy.SwitchOptions(p4info=HERE / "p4info.txtpb", p4blob=b"", p4force=True)
    steps = [("drop TTL 1", expired(1)), ("route", ROUTE), ("drop TTL 0", expired(0)), ("route", ROUTE)]
    async with fy.Switch("s1", address, options) as switch:
        for name, entry in steps:
            try:
                await switch.insert([entry])
                print(f"{name}: ok")
            except fy.P4ClientError as failure:
                for error in failure.details.values():
                    print(f"{name}: {error.canonical_code.name}: {error.message}")
                if not failure.details:
                    raise


if __name__ == "__main__":
    asyncio.run(main(sys.argv[1]))
