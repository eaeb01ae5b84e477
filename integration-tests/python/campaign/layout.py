"""The headers and metadata of a generated program."""

from .expressions import Dice, Scope, Type, Variable

STACK_SIZE = 3
# What a copy reports of the switch, besides the program's own metadata.
STANDARD = [
    Variable("std.ingress_port", Type(9)),
    Variable("std.instance_type", Type(32)),
    Variable("std.packet_length", Type(32)),
    Variable("std.egress_rid", Type(16)),
    Variable("std.checksum_error", Type(1)),
]


def members(variables: list[Variable]) -> str:
    return " ".join(f"{variable.type} {variable.name};" for variable in variables)


def padded(fields: list[Variable]) -> list[Variable]:
    missing = -sum(field.type.width for field in fields) % 8
    return fields + [Variable("pad", Type(missing))] * (missing > 0)


def within(holder: str, fields: list[Variable]) -> list[Variable]:
    return [Variable(f"{holder}.{field.name}", field.type) for field in fields]


class Layout:
    """`first` always comes first. `a` and `b` have one type, and so have the stacks `s` and `t`."""

    def __init__(self, dice: Dice) -> None:
        def fields(count: int) -> list[Variable]:
            return [Variable(f"f{index}", dice.type()) for index in range(count)]

        self.dice = dice
        self.first = padded(
            [Variable("kind", Type(8)), Variable("len", Type(8)), Variable("sum", Type(16)), *fields(2)]
        )
        self.plain, self.element = padded(fields(2)), padded([Variable("more", Type(1)), *fields(1)])
        self.meta, self.inner = [Variable("n", Type(8, True)), *fields(2)], fields(1)
        self.has_stacks, self.has_union, self.has_varbit = dice.chance(50), dice.chance(30), dice.chance(35)
        self.has_union_stack, self.has_big = dice.chance(12), dice.chance(6)
        self.reported = within("meta", self.meta) + within("meta.inner", self.inner) + STANDARD

    def declarations(self) -> list[str]:
        dice = self.dice
        report = padded([Variable(f"r{index}", it.type) for index, it in enumerate(self.reported)])
        kept = [f"{'@field_list(1) ' * dice.chance(50)}{members([field])}" for field in self.meta]
        headers = ["report_t report;", "first_t first;", "plain_t a;", "plain_t b;"]
        headers += [f"element_t[{STACK_SIZE}] s;", f"element_t[{STACK_SIZE}] t;"] * self.has_stacks
        headers += ["choice_t u;", "choice_t w;"] * self.has_union + ["choice_t[2] us;"] * self.has_union_stack
        headers += ["options_t v;", "options_t v2;"] * self.has_varbit + ["big_t big;"] * self.has_big
        before, after = ["bit<8> head; " * dice.chance(60), " bit<8> tail;" * dice.chance(30)]
        return [
            "error { Bad }",
            f"header report_t {{ bit<8> parser_error; {members(report)} }}",
            f"header first_t {{ {members(self.first)} }}",
            f"header plain_t {{ {members(self.plain)} }}",
            f"header element_t {{ {members(self.element)} }}",
            f"header options_t {{ {before}varbit<{dice.choice([8, 32, 64])}> data;{after} }}",
            f"header big_t {{ bit<2040> x; bit<{8 * dice.randrange(215, 255)}> y; }}",
            "header_union choice_t { plain_t p; element_t e; }",
            "struct headers_t {",
            *headers,
            "}",
            f"struct inner_t {{ {members(self.inner)} }}",
            f"struct meta_t {{ {' '.join(kept)} inner_t inner; @field_list(1) bit<1> again; }}",
        ]

    def headers(self) -> dict[str, list[Variable]]:
        found = {"hdr.first": self.first, "hdr.a": self.plain, "hdr.b": self.plain}
        if self.has_stacks:
            found |= {f"hdr.s[{index}]": self.element for index in range(STACK_SIZE)}
        if self.has_union:
            found |= {"hdr.u.p": self.plain, "hdr.u.e": self.element}
        if self.has_union_stack:
            found |= {"hdr.us[0].p": self.plain, "hdr.us[1].e": self.element}
        return found

    def writable(self) -> list[Variable]:
        """Those that always have a value come several times, so that most results are not unknown."""
        sure = within("hdr.first", self.first) + within("meta", self.meta) + within("meta.inner", self.inner)
        return sure * 4 + [field for name, fields in self.headers().items() for field in within(name, fields)]

    def scope(self, more: list[Variable]) -> Scope:
        twins = [("hdr.a", "hdr.b")] + [("hdr.s[0]", "hdr.s[1]"), ("hdr.s[2]", "hdr.t[0]")] * self.has_stacks
        twins += [("hdr.v", "hdr.v2")] * self.has_varbit + [("hdr.u.p", "hdr.a")] * self.has_union
        headers = [*self.headers(), *["hdr.u"] * self.has_union, *["hdr.v"] * self.has_varbit]
        return Scope(self.dice, self.writable() + more, headers, twins)
