"""A v1model program for each seed. Every copy that leaves starts with a report of its metadata, so that it shows."""

from .expressions import Dice
from .layout import Layout, within
from .parser import parser
from .statements import EXTERNS
from .tables import Control

PARAMETERS = "inout headers_t hdr, inout meta_t meta"
ERRORS = ["PacketTooShort", "NoMatch", "StackOutOfBounds", "HeaderTooShort", "ParserInvalidArgument", "Bad"]


def checksum(layout: Layout, verb: str) -> list[str]:
    dice = layout.dice
    fields = [it for name, declared in layout.headers().items() if "[" not in name for it in within(name, declared)]
    inputs = [it.name for it in dice.sample([it for it in fields if it.name != "hdr.first.sum"], 3)] + [
        "hdr.v.data"
    ] * (layout.has_varbit and dice.chance(40))
    call = f"{verb}_checksum{'_with_payload' * dice.chance(50)}"
    algorithm = dice.choice(["csum16", "csum16", "crc16"])
    return [f"{call}(hdr.first.isValid(), {{{', '.join(inputs)}}}, hdr.first.sum, HashAlgorithm.{algorithm});"]


def indented(lines: list[str]) -> str:
    text, depth = "", 0
    for line in lines:
        depth -= line.startswith("}")
        text += "    " * depth + line + "\n"
        depth += line.endswith("{")
    return text


def program(seed: int) -> str:
    dice = Dice(seed)
    layout = Layout(dice)
    lines = [
        f"// Generated from seed {seed}.",
        "#include <core.p4>",
        "#include <v1model.p4>",
        *layout.declarations(),
        *EXTERNS,
    ]
    lines += ["parser P(packet_in pkt, out headers_t hdr, inout meta_t meta, inout standard_metadata_t std) {"]
    lines += [*parser(layout), "}"]
    errors = [
        f"if (std.parser_error == error.{name}) {{ hdr.report.parser_error = {code}; }}"
        for code, name in enumerate(ERRORS, 1)
    ]
    report = [f"hdr.report.r{index} = {it.name};" for index, it in enumerate(layout.reported)]
    for name, before, after in [
        ("I", ["std.egress_spec = 1;"], []),
        ("E", ["hdr.report.setValid();", *errors], report),
    ]:
        control = Control(layout, name == "I")
        code = control.code()
        lines += [f"control {name}({PARAMETERS}, inout standard_metadata_t std) {{", *control.declarations]
        lines += ["apply {", *before, *code, *after, "}", "}"]
    for name, verb in [("V", "verify"), ("C", "update")]:
        lines += [
            f"control {name}({PARAMETERS}) {{",
            "apply {",
            *(checksum(layout, verb) if dice.chance(25) else []),
            "}",
            "}",
        ]
    emitted = ["pkt.emit(hdr);"] + ["pkt.emit(hdr.a);"] * dice.chance(10)
    lines += ["control D(packet_out pkt, in headers_t hdr) {", "apply {", *emitted, "}", "}"]
    return indented([*lines, "V1Switch(P(), V(), I(), E(), C(), D()) main;"])
