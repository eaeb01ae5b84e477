"""What a person types into p4runtime-shell. Arguments: the address, the P4Info and the program."""

import sys
from typing import Any

import p4runtime_sh.shell as sh
from p4runtime_sh.p4runtime import P4RuntimeWriteException


def entry(table: str, action: str, match: dict[str, str], **params: str) -> Any:  # noqa: ANN401
    built = sh.TableEntry(table)(action=action)
    for name, value in match.items():
        built.match[name] = value
    for name, value in params.items():
        built.action[name] = value
    return built


def main(address: str, p4info: str, program: str) -> None:
    sh.setup(device_id=1, grpc_addr=address, election_id=(1, 0), config=sh.FwdPipeConfig(p4info, program))
    entry("ports", "set_vrf", {"port": "1"}, vrf="1").insert()
    member = sh.ActionProfileMember("ecmp")(member_id=2, action="output")
    member.action["port"], member.action["mac"] = "2", "2"
    member.insert()
    sh.ActionProfileGroup("ecmp")(group_id=1).add(2).insert()
    nexthop = sh.TableEntry("nexthops")(group_id=1)
    nexthop.match["id"] = "2"
    nexthop.insert()
    sh.CloneSessionEntry(5).add(4).insert()
    entry("routes", "set_nexthop", {"vrf": "1", "dst": "10.1.0.0/16"}, id="2").insert()
    sh.teardown()

    # Without a config, the shell asks the switch for the P4Info.
    sh.setup(device_id=1, grpc_addr=address, election_id=(1, 1))
    try:
        entry("routes", "set_nexthop", {"vrf": "1", "dst": "10.9.1.0/24"}, id="2").insert()
    except P4RuntimeWriteException as refused:
        print("refused:", refused)
    print("routes:", len(list(sh.TableEntry("routes").read())))
    sh.teardown()


if __name__ == "__main__":
    main(*sys.argv[1:])
