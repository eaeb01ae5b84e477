"""The parser of a generated program."""

from .expressions import Scope, Type, Variable
from .layout import Layout, within
from .statements import whole_headers


def parser(layout: Layout) -> list[str]:
    dice = layout.dice
    scope = layout.scope([Variable("std.ingress_port", Type(9))])
    names = [f"state{index}" for index in range(dice.randint(1, 4))]
    lines = ["value_set<bit<8>>(4) kinds;"]
    lines += ["state start {", "pkt.extract(hdr.first);", "transition select(hdr.first.kind) {"]
    lines += [f"{index + 1}: {name};" for index, name in enumerate(names)] + ["kinds: accept;"] * dice.chance(10)
    lines += ["default: accept;"] * dice.chance(80) + ["}", "}"]
    for index, name in enumerate(names):
        later = [*names[index + 1 :], "accept"]
        lines += [
            f"state {name} {{",
            *(loop(layout, name, later) if dice.chance(30) else state(layout, scope, later)),
            "}",
        ]
    return lines


def length(layout: Layout) -> str:
    """In bits. Some wrap round, and some are not whole bytes."""
    forms = ["(bit<32>)hdr.first.len * 8", "((bit<32>)hdr.first.len - 5) * 32", "(bit<32>)hdr.first.len", "32w16"]
    return layout.dice.choice([*forms, "(bit<32>)hdr.first.len[1:0] << 3", "(bit<32>)hdr.first.len << 24"])


def step(layout: Layout, scope: Scope) -> str:
    dice = layout.dice
    into = dice.choice(within("meta", layout.meta) + within("hdr.first", layout.first))
    extracted = ["hdr.a", "hdr.b"] + ["hdr.s.next", "hdr.s[1]"] * layout.has_stacks
    extracted += ["hdr.u.p", "hdr.u.e"] * layout.has_union + ["hdr.us.next.p", "hdr.us.next.e"] * layout.has_union_stack
    steps = [f"pkt.extract({dice.choice(extracted)});"] * 5
    steps += [f"pkt.extract(hdr.v, {length(layout)});"] * 4 * layout.has_varbit
    steps += [f"pkt.extract(hdr.v, {length(layout)}); pkt.extract(hdr.v, {length(layout)});"] * layout.has_varbit
    steps += [
        f"{into.name} = pkt.lookahead<{into.type}>();",
        "meta.n = pkt.lookahead<int<8>>();",
        "hdr.b = pkt.lookahead<plain_t>();",
        f"{into.name} = {scope.value(into.type, 1)};",
        f"pkt.advance({length(layout)});",
        f"verify({scope.condition(0)}, error.{dice.choice(['Bad', 'NoMatch'])});",
        whole_headers(layout, may_shift=False),
    ]
    return dice.choice(steps)


def case(layout: Layout, of: Type) -> str:
    dice = layout.dice
    # A negative case aborts BMv2 on loading.
    low, high = sorted(dice.bits(of.width - of.signed) for _ in range(2))
    return dice.choice(
        [f"{low}", f"{high}", "_"] + [f"{low & high} &&& {high}", f"{low} .. {min(high, low + 9)}"] * (not of.signed)
    )


def state(layout: Layout, scope: Scope, later: list[str]) -> list[str]:
    dice = layout.dice
    lines = [step(layout, scope) for _ in range(dice.randint(1, 3))]
    if dice.chance(40):
        return [*lines, f"transition {dice.choice(later)};"]
    peek = Variable("pkt.lookahead<bit<4>>()", Type(4))
    keys = [dice.choice([*scope.variables, peek, peek]) for _ in range(dice.randint(1, 2))]
    lines.append(f"transition select({', '.join(key.name for key in keys)}) {{")
    for _ in range(dice.randint(1, 3)):
        cases = ", ".join(case(layout, key.type) for key in keys)
        lines.append(f"({cases}): {dice.choice([*later, 'reject'] if dice.chance(5) else later)};")
    return lines + [f"default: {dice.choice(later)};"] * dice.chance(70) + ["}"]


def loop(layout: Layout, name: str, later: list[str]) -> list[str]:
    """Bounded by a stack, by the packet, or by nothing."""
    bodies = [
        (["pkt.extract(hdr.a);"], "hdr.a.f0[0:0]"),
        (
            ["hdr.first.len = pkt.lookahead<bit<8>>();", "pkt.advance((bit<32>)hdr.first.len[2:1] * 8);"],
            "hdr.first.len[0:0]",
        ),
    ]
    bodies += [(["pkt.extract(hdr.s.next);"], "hdr.s.last.more")] * 4 * layout.has_stacks
    bodies += [
        (["pkt.extract(hdr.s.next);", "meta.n = (int<8>)(bit<8>)hdr.s.lastIndex;"], "hdr.s.last.more")
    ] * layout.has_stacks
    bodies += [([f"pkt.extract(hdr.v, {length(layout)});", "pkt.extract(hdr.b);"], "hdr.b.f0[0:0]")] * layout.has_varbit
    steps, key = layout.dice.choice(bodies)
    return [*steps, f"transition select({key}) {{", f"1: {name};", f"default: {layout.dice.choice(later)};", "}"]
