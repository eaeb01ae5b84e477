"""Our declarations of P4Runtime agree with the standard's, as finsy ships them."""

import subprocess
import sys
from collections.abc import Iterable, Iterator
from pathlib import Path

from finsy.proto import p4d, p4i, p4r, p4t, rpc_status
from google.protobuf.descriptor_pb2 import (
    DescriptorProto,
    EnumDescriptorProto,
    FileDescriptorProto,
    FileDescriptorSet,
)

from conftest import ROOT


def enum_facts(scope: str, enums: Iterable[EnumDescriptorProto]) -> Iterator[str]:
    return (f"{scope}.{enum.name}.{value.name} = {value.number}" for enum in enums for value in enum.value)


def message_facts(scope: str, messages: Iterable[DescriptorProto]) -> Iterator[str]:
    for message in messages:
        name = f"{scope}.{message.name}"
        yield name
        for field in message.field:
            oneof = message.oneof_decl[field.oneof_index].name if field.HasField("oneof_index") else None
            yield f"{name}.{field.name} = {field.number}: {field.label} {field.type} {field.type_name} in {oneof}"
        yield from message_facts(name, message.nested_type)
        yield from enum_facts(name, message.enum_type)


def facts(files: Iterable[FileDescriptorProto]) -> Iterator[str]:
    """All that shows on the wire or in the text format."""
    for file in files:
        yield from message_facts(file.package, file.message_type)
        yield from enum_facts(file.package, file.enum_type)
        for service in file.service:
            for call in service.method:
                sides = call.input_type, call.client_streaming, call.output_type, call.server_streaming
                yield f"{file.package}.{service.name}/{call.name} {sides}"


def test_every_name_number_and_type_is_the_standards(tmp_path: Path) -> None:
    folder, compiled = ROOT / "proto" / "proto", tmp_path / "ours.bin"
    sources = [str(path) for path in folder.rglob("*.proto")]
    subprocess.run([sys.executable, "-m", "grpc_tools.protoc", f"-I{folder}", f"-o{compiled}", *sources], check=True)
    ours = set(facts(FileDescriptorSet.FromString(compiled.read_bytes()).file))
    modules = p4d, p4i, p4r, p4t, rpc_status
    theirs = set(facts(FileDescriptorProto.FromString(module.DESCRIPTOR.serialized_pb) for module in modules))
    assert len(theirs) > 500
    assert theirs - ours == set()
    # These came after 1.5. They are declared so that an update which uses them is refused by name.
    later = {"p4.config.v1.ActionRef.Scope.GROUP_ACTION", "p4.v1.ActionProfileActionSet.group_action"}
    assert {fact.split()[0] for fact in ours - theirs} == later
