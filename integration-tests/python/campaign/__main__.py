"""Compiles programs with p4c-bm2-ss, and sends the packets of `p4gate testgen` through simple_switch_grpc.

Both come from the path. Each program gets a folder, and one that shows a disagreement also gets `disagreement.json`,
and `shrunk.p4` unless shrinking is off.
"""

import argparse
import json
import shutil
import sys
import tempfile
from collections import Counter
from pathlib import Path

from .generator import program
from .shrink import shrink
from .switch import NotLoaded
from .trial import Disagreement, Skipped, Trial, compile_program


def seeds(text: str) -> range:
    first, _, end = text.partition("..")
    return range(int(first), int(end or int(first) + 1))


def arguments() -> argparse.Namespace:
    parser = argparse.ArgumentParser(prog="campaign", description=__doc__)
    parser.add_argument("sources", nargs="*", type=Path, help="P4 programs to try")
    parser.add_argument("--seeds", type=seeds, default=range(0), metavar="FIRST..END", help="programs to generate")
    parser.add_argument("--p4gate", default="p4gate")
    parser.add_argument("--against", metavar="P4GATE", help="compare this other build's `trace`, on the same packets")
    parser.add_argument("--output", type=Path, required=True, help="a program that is compiled here already stays so")
    parser.add_argument("--budget", type=float, default=10, help="seconds for one program's tests")
    parser.add_argument("--no-shrink", action="store_true")
    options = parser.parse_args()
    for tool in ["p4c-bm2-ss", "simple_switch_grpc", options.p4gate, options.against or options.p4gate]:
        if not shutil.which(tool):
            parser.error(f"{tool} is not on the path")
    options.p4gate, options.against = (
        it and str(Path(shutil.which(it) or it).absolute()) for it in (options.p4gate, options.against)
    )
    return options


def shrunk(options: argparse.Namespace, source: Path, found: Disagreement) -> str:
    def disagrees(text: str) -> bool:
        with tempfile.TemporaryDirectory() as name:
            folder = Path(name)
            (folder / source.name).write_text(text)
            try:
                compile_program(folder / source.name, folder, [source.parent])
                with Trial(folder, options.p4gate, options.against, options.budget) as trial:
                    return trial.still_disagrees(found)
            except (Skipped, NotLoaded):
                return False

    return shrink(source.read_text(), disagrees)


def try_program(options: argparse.Namespace, source: Path, folder: Path, seed: int, counts: Counter[str]) -> str:
    """What there is to say of it."""
    (folder / "disagreement.json").unlink(missing_ok=True)
    try:
        if not (folder / "p4info.txtpb").exists():
            compile_program(source, folder, [])
        with Trial(folder, options.p4gate, options.against, options.budget) as trial:
            outcome = trial.run(seed)
    except (Skipped, NotLoaded) as error:
        counts["skipped"] += 1
        return f"skipped: {error}"
    counts.update(programs=1, packets=outcome.packets, undecided=outcome.undecided)
    if not outcome.disagreements:
        return f"{outcome.packets - outcome.undecided} of {outcome.packets} packets agree"
    counts["disagreements"] += 1
    found = outcome.disagreements[0]
    (folder / "disagreement.json").write_text(json.dumps({"message": found.message, "observed": found.line}, indent=2))
    if found.line and not options.no_shrink:
        (folder / "shrunk.p4").write_text(shrunk(options, source, found))
    return f"DISAGREES, {len(outcome.disagreements)} times: {found.message[:200]}"


def main() -> int:
    options, counts = arguments(), Counter[str]()
    for given in [*options.sources, *options.seeds]:
        folder = options.output / (f"seed-{given}" if isinstance(given, int) else given.stem)
        folder.mkdir(parents=True, exist_ok=True)
        source, seed = (folder / "program.p4", given) if isinstance(given, int) else (given, 0)
        if isinstance(given, int) and (not source.exists() or source.read_text() != program(given)):
            source.write_text(program(given))
            (folder / "p4info.txtpb").unlink(missing_ok=True)
        print(f"{folder.name}: {try_program(options, source, folder, seed, counts)}", flush=True)
    print(
        ", ".join(f"{counts[what]} {what}" for what in ["programs", "packets", "undecided", "skipped", "disagreements"])
    )
    return int(counts["disagreements"] > 0 or counts["programs"] == 0)


if __name__ == "__main__":
    sys.exit(main())
