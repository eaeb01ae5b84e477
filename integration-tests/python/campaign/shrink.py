"""Makes a program smaller for as long as it keeps a property."""

from collections.abc import Callable


def units(lines: list[str]) -> list[range]:
    """Each line, or each block of lines up to its closing brace, that can be left out whole. The longest come first."""
    found, opened = [], []
    for number, line in enumerate(lines):
        balance = line.count("{") - line.count("}")
        if balance == 0 and not line.startswith(("#", "//")):
            found.append(range(number, number + 1))
        opened += [number] * balance
        for _ in range(min(-balance, len(opened))):
            found.append(range(opened.pop(), number + 1))
    return sorted(found, key=lambda unit: (-len(unit), -unit.start))


def shrink(source: str, holds: Callable[[str], bool]) -> str:
    lines = source.splitlines(keepends=True)
    while True:
        gone: set[int] = set()
        for unit in units(lines):
            if unit.start not in gone:
                without = gone | set(unit)
                if holds("".join(line for number, line in enumerate(lines) if number not in without)):
                    gone = without
        if not gone:
            return "".join(lines)
        lines = [line for number, line in enumerate(lines) if number not in gone]
