//! `Bits` against `u128`, also where it is shifted across word boundaries.
#![cfg(test)]

use p4gate_p4info::Bits;

fn bits(value: u128) -> Bits {
    Bits::from_be_bytes(&value.to_be_bytes())
}

/// Values around every word boundary, and some with bits all over.
fn samples() -> Vec<u128> {
    let edges = [0, 1, 7, 8, 63, 64, 65, 127].into_iter().flat_map(|bit| [1 << bit, (1 << bit) - 1, u128::MAX << bit]);
    edges.chain((1..8).map(|n| 0x9e37_79b9_7f4a_7c15_f39c_c060_5ced_c835_u128.wrapping_mul(n))).collect()
}

#[test]
fn operators_agree_with_u128() {
    for (a, b) in samples().into_iter().flat_map(|a| samples().into_iter().map(move |b| (a, b))) {
        let (x, y) = (&bits(a), &bits(b));
        assert_eq!([x & y, x | y, x ^ y, x.without(y)], [a & b, a | b, a ^ b, a & !b].map(bits));
        assert_eq!(x.cmp(y), a.cmp(&b));
    }
}

#[test]
fn shifts_lose_nothing() {
    for (value, amount) in samples().into_iter().flat_map(|value| [0, 1, 63, 64, 65, 127].map(|by| (value, by))) {
        assert_eq!(&bits(value) >> amount, bits(value >> amount));
        let wide = &bits(value) << (amount + 128);
        assert_eq!(&wide >> (amount + 128), bits(value));
        assert_eq!(wide.slice(128, 128), bits(value << amount));
    }
}

#[test]
fn measures_and_conversions_agree_with_u128() {
    for value in samples() {
        let number = bits(value);
        assert_eq!(number.width(), 128 - value.leading_zeros() as usize);
        assert_eq!(number.count_ones(), value.count_ones() as usize);
        assert_eq!(number.trailing_zeros(), (value != 0).then(|| value.trailing_zeros() as usize));
        assert_eq!(number.to_u64(), value.try_into().ok());
        assert_eq!(number.to_be_bytes(16), value.to_be_bytes());
        assert_eq!(format!("{number:#06x}"), format!("{value:#06x}"));
        assert_eq!(Bits::from_digits(&value.to_string(), 10).unwrap(), number);
        assert_eq!((0..200).map(|index| number.bit(index)).collect::<Bits>(), number);
    }
}

#[test]
fn masks_and_canonical_bytes_have_the_right_edges() {
    assert_eq!([0, 1, 64, 65, 128].map(Bits::ones), [0, 1, u64::MAX.into(), (1 << 65) - 1, u128::MAX].map(bits));
    assert_eq!([0, 4, 20].map(|len| Bits::prefix_mask(20, len)), [0, 0xf0000, 0xfffff].map(bits));
    assert_eq!([0, 255, 256].map(|value| bits(value).to_canonical_bytes()), [vec![0], vec![255], vec![1, 0]]);
    let mut top = bits(1 << 64);
    top.set_bit(64, false);
    assert_eq!(top, Bits::ZERO);
}
