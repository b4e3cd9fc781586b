//! How an array goes into the fingerprint of a problem. Stored runs depend on these bytes.

pub(crate) fn hash_values(hasher: &mut blake3::Hasher, shape: &[usize], values: &[f32]) {
    hasher.update(format!("{shape:?}").as_bytes());
    for values in values.chunks(1 << 14) {
        // Every hole hashes alike, whatever the bits of its NaN.
        let bits: Vec<u32> = values.iter().map(|v| if v.is_nan() { u32::MAX } else { v.to_bits() }).collect();
        hasher.update(bytemuck::cast_slice(&bits));
    }
}
