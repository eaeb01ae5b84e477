"""The actions and tables of a generated control, and the code that applies them."""

from .expressions import Type, Variable, cast
from .layout import STANDARD, Layout
from .statements import HASHES, statement


class Control:
    def __init__(self, layout: Layout, is_ingress: bool) -> None:
        self.layout, self.dice, self.is_ingress = layout, layout.dice, is_ingress
        self.scope = layout.scope(STANDARD + [Variable("std.egress_port", Type(9))] * (not is_ingress))
        self.declarations: list[str] = []
        self.has_negative_arguments = self.dice.chance(50)
        self.actions = {f"act{index}": self.action(f"act{index}") for index in range(self.dice.randint(1, 3))}
        # The tables that have an implementation share it.
        self.has_selector, self.has_implementation = self.dice.chance(50), False

    def statements(self, count: int, depth: int = 1) -> list[str]:
        return [line for _ in range(count) for line in statement(self.layout, self.scope, self.is_ingress, depth)]

    def action(self, name: str) -> list[Variable]:
        dice, layout = self.dice, self.layout
        params = [Variable(f"p{index}", dice.type()) for index in range(dice.randint(0, 2))]
        scope, uses = layout.scope(params * 8), []
        for param, into in zip(params, dice.sample(layout.writable(), len(params)), strict=True):
            uses.append(f"{into.name} = {cast(param.name, param.type, into.type)};")
        body = [line for _ in range(dice.randint(0, 2)) for line in statement(layout, scope, self.is_ingress)]
        signature = ", ".join(f"{param.type} {param.name}" for param in params)
        self.declarations += [f"action {name}({signature}) {{", *uses, *body, "}"]
        return params

    def call(self, name: str) -> str:
        arguments = (self.dice.literal(param.type) for param in self.actions[name])
        return f"{name}({', '.join(it if self.has_negative_arguments else it.lstrip('-') for it in arguments)})"

    def key(self, kinds: list[str]) -> tuple[str, Type, str]:
        dice = self.dice
        variable, kind = dice.choice(self.scope.variables), dice.choice(kinds)
        of = variable.type
        match dice.randrange(12):
            case 0:
                return f"{dice.choice(list(self.layout.headers()))}.isValid()", Type(0), "exact"
            case 1 if not of.signed and kind != "range":
                return f"{variable.name} & {dice.randrange(1, 1 << of.width)}", of, kind
            case 2:
                return f"{variable.name}[{of.width - 1}:{of.width // 2}]", Type(of.width - of.width // 2), kind
            case _:
                return variable.name, of, kind

    def const_match(self, of: Type, kind: str) -> str:
        dice = self.dice
        if of.width == 0:
            return dice.choice(["true", "false"])
        low, high = sorted(dice.bits(of.width - of.signed) for _ in range(2))
        prefix = (1 << of.width) - (1 << dice.randrange(of.width))
        forms = {
            "ternary": f"{low & high} &&& {high}",
            "lpm": f"{high & prefix} &&& {prefix}",
            "range": f"{low} .. {high}",
        }
        wildcard = ["_"] * (kind != "exact")
        return dice.choice([f"{high}", *wildcard] + [forms.get(kind, f"{low}")] * 2 * (not of.signed))

    def declare_implementation(self) -> None:
        selector = f"action_selector(HashAlgorithm.{self.dice.choice(HASHES)}, 16, 8)"
        self.declarations += [f"{selector if self.has_selector else 'action_profile(16)'} shared;"] * (
            not self.has_implementation
        )
        self.has_implementation = True

    def table(self, name: str) -> list[str]:
        """Declares it, and gives its actions."""
        dice = self.dice
        others = ["exact", "exact", "ternary", "range", "optional"]
        keys = [self.key(others + ["lpm"] * 3 * (index == 0)) for index in range(dice.choice([0, 1, 1, 1, 2, 2, 3]))]
        is_indirect = bool(keys) and dice.chance(25)
        is_const = bool(keys) and not is_indirect and dice.chance(35)
        is_hidden = is_const and dice.chance(50)
        actions = (
            list(self.actions) if is_indirect else dice.sample(list(self.actions), dice.randint(1, len(self.actions)))
        )
        written = [f'{text}: {kind} @name("k{index}");' for index, (text, _, kind) in enumerate(keys)]
        written += ["hdr.first.kind: selector;"] * (is_indirect and self.has_selector)
        lines = [f"key = {{ {' '.join(written)} }}"] * bool(keys) + [f"actions = {{ {'; '.join(actions)}; NoAction; }}"]
        if is_indirect:
            lines.append("implementation = shared;")
            self.declare_implementation()
        elif is_hidden or dice.chance(70):
            constant = "const " * (is_hidden or dice.chance(40))
            lines.append(f"{constant}default_action = {self.call(dice.choice(actions))};")
        if is_const:
            matches = {", ".join(self.const_match(of, kind) for _, of, kind in keys) for _ in range(3)}
            lines += [
                "const entries = {",
                *(f"({it}): {self.call(dice.choice(actions))};" for it in sorted(matches)),
                "}",
            ]
        elif keys and not is_indirect and dice.chance(15):
            self.declarations += [
                f"direct_counter(CounterType.bytes) {name}_counter;",
                f"direct_meter<bit<8>>(MeterType.bytes) {name}_meter;",
                f"action {name}_colour() {{ {name}_meter.read(hdr.first.len); }}",
            ]
            lines[1] = f"actions = {{ {'; '.join(actions)}; {name}_colour; NoAction; }}"
            lines += [f"counters = {name}_counter;", f"meters = {name}_meter;"]
        self.declarations += [f"{'@hidden ' * is_hidden}table {name} {{", *lines, "}"]
        return actions

    def apply(self, name: str) -> list[str]:
        action = self.dice.choice(self.table(name))
        match self.dice.randrange(5):
            case 0:
                return [f"if ({name}.apply().{self.dice.choice(['hit', 'miss'])}) {{", *self.statements(1, 0), "}"]
            case 1:
                cases = [f"{action}: {{", *self.statements(1, 0), "}", "default: {", *self.statements(1, 0), "}"]
                return [f"switch ({name}.apply().action_run) {{", *cases, "}"]
            case _:
                return [f"{name}.apply();"]

    def code(self) -> list[str]:
        dice = self.dice
        parts = [self.apply(f"table{index}") for index in range(dice.randint(self.is_ingress, 2))]
        parts += [self.statements(1) for _ in range(dice.randint(1, 4))]
        parts += [[f"{self.call(dice.choice(list(self.actions)))};"]] * dice.chance(25)
        cases = ["1: {", *self.statements(1, 0), "}", "2: 3: {", *self.statements(1, 0), "}"]
        parts += [["switch (hdr.first.kind) {", *cases, "}"]] * dice.chance(10)
        dice.shuffle(parts)
        return [line for part in parts for line in part]
