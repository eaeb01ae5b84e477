"""Random, well-typed P4 expressions."""

import random
from dataclasses import dataclass

WIDTHS = [1, 2, 3, 4, 7, 8, 8, 8, 9, 12, 16, 16, 24, 32, 33, 48, 64, 72]


@dataclass(frozen=True)
class Type:
    width: int
    signed: bool = False

    def __str__(self) -> str:
        return f"{'int' if self.signed else 'bit'}<{self.width}>"


@dataclass(frozen=True)
class Variable:
    name: str
    type: Type


class Dice(random.Random):
    def chance(self, percent: int) -> bool:
        return self.randrange(100) < percent

    def type(self) -> Type:
        width = self.choice(WIDTHS)
        return Type(width, width > 1 and self.chance(30))

    def bits(self, width: int) -> int:
        """Often near an end of the range, signed or not."""
        top = 1 << width
        return self.choice([0, 1, 2, top // 2 - 1, top // 2, top - 1, self.randrange(top), self.randrange(top)]) % top

    def literal(self, of: Type) -> str:
        value = self.bits(of.width)
        if of.signed and value >> (of.width - 1):
            return f"-{of.width}s{(1 << of.width) - value}" if value != 1 << (of.width - 1) else f"-{of.width}s1"
        return f"{of.width}{'s' if of.signed else 'w'}{value}"


def cast(text: str, given: Type, wanted: Type) -> str:
    """P4 changes width and sign in two steps."""
    if given.width != wanted.width:
        text = f"({Type(wanted.width, given.signed)}){text}"
    return f"({wanted}){text}" if given.signed != wanted.signed else text


@dataclass
class Scope:
    dice: Dice
    variables: list[Variable]
    # What can be asked whether it is valid, and pairs of headers of one type.
    headers: list[str]
    twins: list[tuple[str, str]]

    def leaf(self, of: Type) -> str:
        variable = self.dice.choice(self.variables)
        return cast(variable.name, variable.type, of)

    def value(self, of: Type, depth: int = 2) -> str:
        dice = self.dice
        if depth == 0 or dice.chance(15):
            return self.leaf(of)
        inner = self.value(of, depth - 1)
        other = dice.literal(of) if dice.chance(40) else self.value(of, depth - 1)
        match dice.randrange(12):
            case 0 | 1 | 2:
                return f"({inner} {dice.choice(['+', '-', '&', '|', '^'])} {other})"
            case 3:
                return f"({inner} {dice.choice(['|+|', '|-|'])} {other})"
            case 4:
                return f"({inner} * {other if of.width <= 9 else dice.literal(of)})" if of.width <= 16 else inner
            case 5:
                amount = self.leaf(Type(dice.choice([2, 4, 8]))) if dice.chance(50) else dice.randrange(of.width + 2)
                return f"({inner} {dice.choice(['<<', '>>'])} {amount})"
            case 6:
                return f"({dice.choice('-~')}{inner})"
            case 7:
                return f"({self.condition(depth - 1)} ? {inner} : {other})"
            case 8:
                whole = dice.type()
                low = dice.randrange(whole.width)
                high = dice.randrange(low, whole.width)
                return cast(f"({self.value(whole, depth - 1)})[{high}:{low}]", Type(high - low + 1), of)
            case 9:
                left, right = dice.type(), dice.type()
                joined = f"({self.leaf(Type(left.width))} ++ {self.leaf(Type(right.width))})"
                return cast(joined, Type(left.width + right.width), of)
            case 10:
                return cast(f"(bit<1>){self.condition(depth - 1)}", Type(1), of)
            case _:
                through = dice.type()
                return cast(self.value(through, depth - 1), through, of)

    def condition(self, depth: int = 1) -> str:
        dice = self.dice
        match dice.randrange(10):
            case 0 | 1:
                return f"{dice.choice(self.headers)}.isValid()"
            case 2 if self.twins:
                return "({} {operator} {})".format(*dice.choice(self.twins), operator=dice.choice(["==", "!="]))
            case 3 if depth > 0:
                return f"({self.condition(depth - 1)} {dice.choice(['&&', '||'])} !{self.condition(depth - 1)})"
            case _:
                of = dice.choice(self.variables).type
                other = dice.literal(of) if dice.chance(60) else self.leaf(of)
                return f"({self.value(of, depth)} {dice.choice(['==', '!=', '<', '<=', '>', '>='])} {other})"
