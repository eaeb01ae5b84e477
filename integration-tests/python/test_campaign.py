"""The parts of the campaign that need neither p4c nor BMv2."""

import re

from campaign.generator import program
from campaign.shrink import shrink

CONSTRUCTS = r"""
    varbit header_union value_set lookahead advance verify\( lastIndex \.next \.last\. &&& \.\. reject
    push_front pop_front setValid setInvalid isValid \|\+\| \|-\| \+\+ << >> \? for\s switch exit
    hash\( random \.read \.write \.count execute_meter direct_meter direct_counter digest log_msg assert assume
    truncate mark_to_drop mcast_grp priority clone\( clone_preserving resubmit recirculate E2E I2E
    verify_checksum\( verify_checksum_with_payload update_checksum\( update_checksum_with_payload
    exact lpm ternary range optional selector action_profile const\sentries action_run \.hit \.miss
    crc16 crc32 csum16 xor16 identity
"""


def test_a_seed_gives_one_program() -> None:
    assert program(7) == program(7) != program(8)


def test_two_hundred_programs_have_every_construct() -> None:
    text = "".join(program(seed) for seed in range(200))
    assert [construct for construct in CONSTRUCTS.split() if not re.search(construct, text)] == []


def test_shrinking_keeps_just_what_the_property_needs() -> None:
    source = "#include <a>\ncontrol c {\n a;\n if (x) {\n  b;\n  needed;\n }\n else {\n  d;\n }\n}\nother {\n e;\n}\n"
    assert shrink(source, lambda text: "needed" in text) == "#include <a>\ncontrol c {\n if (x) {\n  needed;\n }\n}\n"
