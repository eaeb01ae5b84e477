"""The JSON Schemas, as an editor applies them."""

import json
import os
import re
import subprocess
from functools import cache

import pytest
from jsonschema import Draft202012Validator
from ruamel.yaml import YAML

from conftest import ROOT


@cache
def schema_of(kind: str) -> dict[str, object]:
    return dict(json.loads(subprocess.check_output([os.environ["P4GATE"], "schema", kind])))


def complaints(text: str) -> list[str]:
    document = {"version": 1, **YAML(typ="safe").load(text)}
    kind = "config" if "switches" in document else "policy"
    schema = schema_of(kind)
    Draft202012Validator.check_schema(schema)
    # JSON has only strings for keys.
    return [error.message for error in Draft202012Validator(schema).iter_errors(json.loads(json.dumps(document)))]


def test_every_policy_and_config_of_ours_is_valid() -> None:
    patterns = ["examples/*/*.yaml", "packaging/*/gate.yaml", "packaging/*/policy.yaml"]
    files = [path for pattern in patterns for path in ROOT.glob(pattern)]
    pages = "".join(page.read_text() for page in [ROOT / "README.md", *ROOT.glob("docs/*.md")])
    blocks = re.findall(r"```yaml\n(.*?)```", pages, re.DOTALL)
    assert files and blocks
    for text in [path.read_text() for path in files] + blocks:
        rest = "policy: p\nswitches: [{listen: 1, switch: 'a:1'}]" if text.startswith("models:") else ""
        assert complaints(text + rest) == [], text


@pytest.mark.parametrize(
    "text",
    [
        "rule: []",
        "mode: watch",
        "rules: [{assert: forward}]",
        "rules: [{name: a, safety: [invalid_read]}]",
        "switches: [{listen: 1, switch: 'a:1', cpu_prot: 255}]",
    ],
)
def test_a_mistake_is_marked(text: str) -> None:
    assert complaints(text) != []
