"""The statements of a generated program's actions and controls."""

from .expressions import Scope, Type, Variable
from .layout import STACK_SIZE, Layout, within

HASHES = ["crc16", "crc16_custom", "crc32", "crc32_custom", "csum16", "xor16", "identity"]
EXTERNS = [
    "register<bit<8>>(4) bytes;",
    "register<int<16>>(3) signed_words;",
    "counter(4, CounterType.packets_and_bytes) counted;",
    "meter(4, MeterType.packets) metered;",
]


def whole_headers(layout: Layout, may_shift: bool = True) -> str:
    dice = layout.dice
    headers = [*layout.headers(), *["hdr.v", "hdr.v2"] * layout.has_varbit]
    count = dice.randint(1, STACK_SIZE + 1)
    options = [f"{dice.choice(headers)}.{call}();" for call in ["setValid", "setInvalid"]] + [
        "hdr.a = hdr.b;",
        "hdr.b = hdr.a;",
    ]
    if layout.has_stacks:
        options += [f"hdr.s.push_front({count});", f"hdr.s.pop_front({count});"] * may_shift
        options += ["hdr.t = hdr.s;", "hdr.s[0] = hdr.s[2];"]
    if layout.has_union:
        options += ["hdr.w = hdr.u;", "hdr.u.p = hdr.a;", "hdr.u.e.setValid();"]
    if layout.has_union_stack and may_shift:
        options += ["hdr.us.push_front(1);", "hdr.us.pop_front(1);"]
    return dice.choice(options + ["hdr.v2 = hdr.v;"] * 2 * layout.has_varbit)


def assignment(layout: Layout, scope: Scope) -> str:
    dice = layout.dice
    into = dice.choice(layout.writable())
    if dice.chance(20) and not into.type.signed:
        low = dice.randrange(into.type.width)
        high = dice.randrange(low, into.type.width)
        into = Variable(f"{into.name}[{high}:{low}]", Type(high - low + 1))
    return f"{into.name} = {scope.value(into.type)};"


def indexed(layout: Layout, scope: Scope) -> str:
    """The index can lie past the end."""
    field = layout.dice.choice(layout.element)
    element = f"hdr.s[{scope.leaf(Type(layout.dice.choice([1, 1, 2])))}].{field.name}"
    if layout.dice.chance(50):
        return f"{element} = {scope.value(field.type, 1)};"
    return f"meta.n = (int<8>)(bit<8>)(bit<{field.type.width}>){element};"


def extern(layout: Layout, scope: Scope) -> str:
    dice = layout.dice
    into, index = dice.choice(within("meta", layout.meta)), f"(bit<32>){scope.leaf(Type(3))}"
    inputs = ", ".join(dice.choice([it.name, it.name, dice.literal(Type(8))]) for it in dice.sample(scope.variables, 3))
    modulus = dice.choice(["32w0", "32w7", "32w256", "32w65536", "64w0x100000000"])
    hashed = f"hash({into.name}, HashAlgorithm.{dice.choice(HASHES)}, {scope.leaf(Type(8))}, {{{inputs}}}, {modulus});"
    low, high = sorted(dice.randrange(256) for _ in range(2))
    return dice.choice(
        [
            hashed,
            hashed,
            f"random(hdr.first.len, 8w{low}, 8w{dice.choice([low, high])});",
            f"bytes.write({index}, {scope.value(Type(8), 1)}); bytes.read(hdr.first.len, {index});",
            f"{{ int<16> word = 0; signed_words.write(1, {scope.value(Type(16, True), 1)}); signed_words.read(word, 1);"
            " meta.n = (int<8>)(word >> 9); }",
            f"bytes.read(hdr.first.kind, {index});",
            f"counted.count({index});",
            f"metered.execute_meter({index}, hdr.first.len);",
            f'log_msg("{"value " * dice.chance(85)}{{}}", {{{dice.choice(scope.variables).name}}});',
        ]
    )


def fate(layout: Layout, scope: Scope, is_ingress: bool) -> str:
    """A copy goes round again only once, since BMv2 would follow it for ever."""
    dice = layout.dice
    session = dice.choice(["1", "2", f"(bit<32>){scope.leaf(Type(2))}"])
    kind, again = ("I2E", "resubmit") if is_ingress else ("E2E", "recirculate")
    copies = [
        f"clone(CloneType.{kind}, {session});",
        f"clone_preserving_field_list(CloneType.{kind}, {session}, 1);",
        f"{again}_preserving_field_list(1);",
    ]
    options = [f"if (std.instance_type == 0 && meta.again == 0) {{ meta.again = 1; {copy} }}" for copy in copies]
    options += ["mark_to_drop(std);", f"std.egress_spec = {scope.value(Type(9), 1)};", "exit;"]
    options += [f"truncate((bit<32>){scope.leaf(Type(dice.choice([5, 7])))} + 1);"]
    if is_ingress:
        options += [f"std.mcast_grp = (bit<16>){scope.leaf(Type(2))};", "std.mcast_grp = 1;"]
        options += [dice.choice([f"std.priority = {scope.leaf(Type(3))};", "digest(1, meta.inner);"])]
    return dice.choice(options)


def statement(layout: Layout, scope: Scope, is_ingress: bool, depth: int = 1) -> list[str]:
    dice = layout.dice

    def inner() -> list[str]:
        return statement(layout, scope, is_ingress, depth - 1)

    roll = dice.randrange(100)
    if roll < 14 and depth > 0:
        return [f"if ({scope.condition()}) {{", *inner(), "}", *(["else {", *inner(), "}"] if dice.chance(40) else [])]
    if roll < 16 and depth > 0:
        return [
            f"for (bit<2> i = 0; i < {dice.choice(['2', 'hdr.first.kind[0:0] ++ 1w1'])}; i = i + 1) {{",
            assignment(layout, scope),
            "}",
        ]
    if roll < 30:
        return [whole_headers(layout)]
    if roll < 42:
        return [extern(layout, scope)]
    if roll < 56:
        return [fate(layout, scope, is_ingress)]
    if roll < 58:
        return [f"if (hdr.first.kind == 200) {{ {dice.choice(['assert', 'assume'])}({scope.condition(0)}); }}"]
    rare = [indexed(layout, scope)] * layout.has_stacks + ["hdr.big.setValid();"] * 2 * layout.has_big
    rare += ["if (hdr.v.isValid()) { hdr.v2.setValid(); hdr.v2.data = hdr.v.data; }"] * layout.has_varbit
    return [dice.choice(rare) if roll < 68 and rare else assignment(layout, scope)]
