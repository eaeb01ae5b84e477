"""Random entries for any P4Info, from few enough values that they overlap and hide each other."""

from collections.abc import Iterator

from finsy.proto import p4i, p4r

from .expressions import Dice

Kind = p4i.MatchField.MatchType


def canonical(value: int) -> bytes:
    return value.to_bytes(max(1, (value.bit_length() + 7) // 8), "big")


def usable_width(field: p4i.MatchField | p4i.Action.Param) -> int:
    """A translated type may have fewer bits in the program, and the gate refuses a value that does not fit those."""
    is_whole = not isinstance(field, p4i.MatchField) or field.match_type in (Kind.EXACT, Kind.OPTIONAL)
    return min(field.bitwidth, 4) if field.type_name.name and is_whole else field.bitwidth


def add_match(dice: Dice, entry: p4r.TableEntry, field: p4i.MatchField) -> None:
    width = usable_width(field)
    if field.match_type != Kind.EXACT and (width == 0 or dice.chance(25)):
        return
    match, (low, high) = entry.match.add(field_id=field.id), sorted(dice.bits(width) for _ in range(2))
    if field.match_type == Kind.LPM:
        match.lpm.prefix_len = dice.randint(1, width)
        match.lpm.value = canonical(high >> (width - match.lpm.prefix_len) << (width - match.lpm.prefix_len))
    elif field.match_type == Kind.TERNARY:
        match.ternary.value, match.ternary.mask = canonical(low & high), canonical(high or 1)
    elif field.match_type == Kind.RANGE:
        match.range.low, match.range.high = canonical(low or min(high, 1)), canonical(high)
    else:
        (match.exact if field.match_type == Kind.EXACT else match.optional).value = canonical(high)


def call(dice: Dice, p4info: p4i.P4Info, allowed: list[int]) -> p4r.Action:
    chosen = dice.choice(allowed)
    params = next(action.params for action in p4info.actions if action.preamble.id == chosen)
    values = [p4r.Action.Param(param_id=param.id, value=canonical(dice.bits(usable_width(param)))) for param in params]
    return p4r.Action(action_id=chosen, params=values)


def replication(dice: Dice) -> Iterator[p4r.Entity]:
    for number in (1, 2):
        for kind in ("multicast_group_entry", "clone_session_entry"):
            entity = p4r.Entity()
            group = getattr(entity.packet_replication_engine_entry, kind)
            setattr(group, "session_id" if kind == "clone_session_entry" else "multicast_group_id", number)
            for port in dice.sample([0, 1, 2, 3, 255, 511], dice.randint(1, 2)):
                group.replicas.add(port=canonical(port), instance=dice.bits(16))
            yield entity


def of_table(dice: Dice, p4info: p4i.P4Info, table: p4i.Table) -> Iterator[p4r.Entity]:
    allowed = [it.id for it in table.action_refs if it.scope != p4i.ActionRef.DEFAULT_ONLY]
    profile = next((it for it in p4info.action_profiles if it.preamble.id == table.implementation_id), None)
    if not allowed or not table.match_fields or table.is_const_table:
        return
    if profile:
        for member_id in (1, 2):
            member = p4r.ActionProfileMember(
                action_profile_id=profile.preamble.id, member_id=member_id, action=call(dice, p4info, allowed)
            )
            yield p4r.Entity(action_profile_member=member)
    if profile and profile.with_selector:
        members = [p4r.ActionProfileGroup.Member(member_id=member_id, weight=1, watch=0) for member_id in (1, 2)]
        yield p4r.Entity(
            action_profile_group=p4r.ActionProfileGroup(
                action_profile_id=profile.preamble.id, group_id=1, members=members
            )
        )
    for _ in range(3):
        entry = p4r.TableEntry(table_id=table.preamble.id)
        for field in table.match_fields:
            add_match(dice, entry, field)
        if any(field.match_type not in (Kind.EXACT, Kind.LPM) for field in table.match_fields):
            entry.priority = dice.randint(1, 4)
        if not profile:
            entry.action.action.CopyFrom(call(dice, p4info, allowed))
        elif profile.with_selector and dice.chance(40):
            entry.action.action_profile_group_id = 1
        else:
            entry.action.action_profile_member_id = dice.randint(1, 2)
        yield p4r.Entity(table_entry=entry)


def random_updates(seed: int, p4info: p4i.P4Info) -> list[p4r.Update]:
    """The switch refuses some of them."""
    dice = Dice(seed)
    entities = [*replication(dice), *(entity for table in p4info.tables for entity in of_table(dice, p4info, table))]
    updates = [p4r.Update(type=p4r.Update.INSERT, entity=entity) for entity in entities]
    for table in p4info.tables:
        allowed = [it.id for it in table.action_refs if it.scope != p4i.ActionRef.TABLE_ONLY]
        if allowed and not table.implementation_id and dice.chance(25):
            action = p4r.TableAction(action=call(dice, p4info, allowed))
            entry = p4r.TableEntry(table_id=table.preamble.id, is_default_action=True, action=action)
            updates.append(p4r.Update(type=p4r.Update.MODIFY, entity=p4r.Entity(table_entry=entry)))
    return updates
