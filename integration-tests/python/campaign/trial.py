"""One compiled program, on the model and on the switch."""

import json
import re
import subprocess
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any

from finsy.proto import p4i, p4r
from google.protobuf import text_format

from .entries import random_updates
from .switch import PATIENCE, Switch

Line = dict[str, Any]
# Each costs a new switch.
STOPS_PER_RUN = 2
# A packet that should hang the switch gets only this many seconds to show that it does not.
SHORT_PATIENCE = 0.3


class Skipped(Exception):
    """There is nothing to compare, for the reason given."""


@dataclass
class Disagreement:
    """A packet that the switch and the model treat differently, or else what the model made of the switch's input."""

    line: Line | None
    updates: list[p4r.Update]
    message: str


@dataclass
class Outcome:
    packets: int = 0
    undecided: int = 0
    disagreements: list[Disagreement] = field(default_factory=list)


def compile_program(source: Path, folder: Path, includes: list[Path]) -> None:
    def p4c(*words: str | Path) -> subprocess.CompletedProcess[str]:
        return subprocess.run(["p4c-bm2-ss", *(f"-I{it}" for it in includes), *words], capture_output=True, text=True)

    program, p4info = folder / "bmv2.json", folder / "p4info.txtpb"
    done = p4c(source, "-o", program, "--p4runtime-files", p4info)
    # p4c compiles a negative argument, but cannot write a P4Info beside it. The same without the sign has that P4Info.
    if "Negative values not supported" in done.stderr:
        unsigned = folder / "unsigned.p4"
        unsigned.write_text(re.sub(r"-(\d+s\d)", r"\1", source.read_text()))
        done = p4c(unsigned, "--p4runtime-files", p4info)
        done = done if done.returncode else p4c(source, "-o", program)
    if done.returncode:
        p4info.unlink(missing_ok=True)
        raise Skipped("p4c refuses it")


@dataclass
class Trial:
    folder: Path
    p4gate: str
    # Another build, whose `trace` is compared in place of this one's model.
    against: str | None
    budget: float

    def __enter__(self) -> "Trial":
        self.p4info = text_format.Parse(
            (self.folder / "p4info.txtpb").read_text(), p4i.P4Info(), allow_unknown_field=True
        )
        self.switch = Switch(self.p4info, self.folder / "bmv2.json")
        return self

    def __exit__(self, *_: object) -> None:
        self.switch.stop()

    def call(self, binary: str, *words: str, updates: list[p4r.Update] | None) -> subprocess.CompletedProcess[str]:
        files = ["--p4info", "p4info.txtpb", "--program", "bmv2.json"]
        if updates is not None:
            (self.folder / "entries.txtpb").write_text(str(p4r.WriteRequest(updates=updates)))
            files += ["--entries", "entries.txtpb"]
        return subprocess.run([binary, *words, *files], cwd=self.folder, capture_output=True, text=True)

    def observe(self, line: Line, updates: list[p4r.Update] | None) -> Line | None:
        """`None` if the switch refuses the entries that the line brings."""
        if updates is None:
            updates = list(text_format.Parse(line.get("request", ""), p4r.WriteRequest()).updates)
        if not self.switch.install(updates):
            self.switch.restart([])
            return None
        out = self.switch.send(
            line["port"], bytes.fromhex(line["packet"]), SHORT_PATIENCE if "stops" in line else PATIENCE / 4
        )
        is_fixed = line.get("fixed", line["certain"] and not any("mask" in copy for copy in line["out"]))
        return {**line, "out": out or [], "stopped": out is None, "fixed": is_fixed}

    def compare(self, seen: list[Line], updates: list[p4r.Update] | None, outcome: Outcome) -> None:
        (self.folder / "observed.jsonl").write_text("".join(f"{json.dumps(line)}\n" for line in seen))
        outcome.packets += len(seen)
        if self.against:
            done = self.call(self.against, "trace", "--json", "--packets", "observed.jsonl", updates=updates)
            for line, text in zip(seen, done.stdout.splitlines(), strict=False):
                traced = json.loads(text)
                same = bool(traced["problems"]) if line["stopped"] else traced["out"] == line["out"]
                if line["fixed"] and traced["exact"] and not same:
                    outcome.disagreements.append(Disagreement(line, updates or [], f"it traces {traced['out']}"))
        else:
            done = self.call(self.p4gate, "testgen", "--json", "--observed", "observed.jsonl", updates=updates)
            for verdict in map(json.loads, done.stdout.splitlines()):
                if verdict["verdict"] == "undecided":
                    outcome.undecided += 1
                else:
                    outcome.disagreements.append(
                        Disagreement(seen[verdict["line"] - 1], updates or [], f"the model says {verdict}")
                    )
        if done.returncode not in (0, 1, 3):
            outcome.disagreements.append(Disagreement(None, updates or [], done.stderr.strip()))

    def run(self, seed: int) -> Outcome:
        """Once with random entries, and once with those that the model picks."""
        outcome = Outcome()
        given = self.switch.install_what_fits(random_updates(seed, self.p4info))
        for updates in [given] if self.against or not self.p4info.tables else [given, None]:
            flags = ["--with-stops", "--seed", str(seed), "--budget", str(self.budget)]
            done = self.call(self.p4gate, "testgen", *flags, updates=updates)
            # BMv2 answers OK to some programs that it has not loaded. Then any packet ends it.
            if "error: bmv2.json" in done.stderr and self.switch.send(0, bytes(60), PATIENCE / 4) is None:
                raise Skipped("neither BMv2 nor the model loads it")
            if done.returncode not in (0, 3):
                outcome.disagreements.append(Disagreement(None, updates or [], done.stderr.strip()))
                break
            # BMv2 takes no value set over P4Runtime.
            tests = [json.loads(line) for line in done.stdout.splitlines() if "value_set_entry" not in line]
            tests = [it for it in tests if "stops" not in it] + [it for it in tests if "stops" in it][:STOPS_PER_RUN]
            seen = [self.observe(test, updates) for test in tests]
            # Nor does it translate: it refuses every entry that has a field in another width than the program's.
            translates = any(it.HasField("translated_type") for it in self.p4info.type_info.new_types.values())
            for test in (test for test, line in zip(tests, seen, strict=True) if line is None and not translates):
                outcome.disagreements.append(Disagreement(None, [], f"the switch refuses {test.get('entries')}"))
            if any(seen):
                self.compare([line for line in seen if line], updates, outcome)
        return outcome

    def still_disagrees(self, found: Disagreement) -> bool:
        outcome = Outcome()
        updates = found.updates and self.switch.install_what_fits(found.updates)
        line = found.line and self.observe(found.line, updates or None)
        if line:
            self.compare([line], updates or None, outcome)
        return any(it.line for it in outcome.disagreements)
