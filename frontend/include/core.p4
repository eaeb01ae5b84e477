// What the P4-16 specification gives every program.
#ifndef _CORE_P4_
#define _CORE_P4_

error { NoError, PacketTooShort, NoMatch, StackOutOfBounds, HeaderTooShort, ParserTimeout, ParserInvalidArgument }
match_kind { exact, ternary, lpm }

// Programs may pass arguments by name, so the parameters are named as in the specification.
extern packet_in {
    bit<32> length();
    T lookahead<T>();
    void advance(in bit<32> sizeInBits);
    void extract<T>(out T hdr);
    void extract<T>(out T variableSizeHeader, in bit<32> variableFieldSizeInBits);
}
extern packet_out { void emit<T>(in T hdr); }

extern bool static_assert(bool check);
extern bool static_assert(bool check, string message);
extern void verify(in bool check, in error toSignal);

// The annotation shows in every P4Info.
@noWarn("unused") action NoAction() {}

#endif
