//! The random numbers, in double precision.

use crate::backend::cpu::random::{COARSE, Random};

/// Counter, key and output of Threefry4x32-13, from the known-answer file of Random123 (D. E. Shaw Research).
pub const THREEFRY_ANSWERS: [([u32; 4], [u32; 4], [u32; 4]); 3] = [
    ([0; 4], [0; 4], [0x531c7e4f, 0x39491ee5, 0x2c855a92, 0x3d6abf9a]),
    ([u32::MAX; 4], [u32::MAX; 4], [0xc4189358, 0x1c9cc83a, 0xd5881c67, 0x6a0a89e0]),
    (
        [0x243f6a88, 0x85a308d3, 0x13198a2e, 0x03707344],
        [0xa4093822, 0x299f31d0, 0x082efa98, 0xec4e6c89],
        [0x4aa71d8f, 0x734738c2, 0x431fc6a8, 0xae6debf1],
    ),
];

pub fn threefry(counter: [u32; 4], key: [u32; 4]) -> [u32; 4] {
    let rotations = [[10, 26], [11, 21], [13, 27], [23, 5], [6, 20], [17, 11], [25, 10], [18, 20]];
    let keys = [&key[..], &[key.iter().fold(0x1bd11bda, |parity, word| parity ^ word)]].concat();
    let mut x = counter;
    for round in 0..13 {
        if round % 4 == 0 {
            (0..4).for_each(|i| x[i] = x[i].wrapping_add(keys[(round / 4 + i) % 5]));
            x[3] = x[3].wrapping_add(round as u32 / 4);
        }
        let pairs = if round % 2 == 0 { [(0, 1), (2, 3)] } else { [(0, 3), (2, 1)] };
        for ((a, b), rotation) in pairs.into_iter().zip(rotations[round % 8]) {
            x[a] = x[a].wrapping_add(x[b]);
            x[b] = x[b].rotate_left(rotation) ^ x[a];
        }
    }
    x
}

/// The block of a slot's quad, and the slot's place in it.
fn words(random: &Random, slot: usize, block: u32) -> ([u32; 4], usize) {
    let quad = (slot / 64 * 16 + slot % 16) as u32;
    (threefry([quad * 8 + block, random.step, random.chain, random.site], random.key), slot / 16 % 4)
}

/// Rounded to single precision, as the definition of the noise has it.
fn unit(word: u32) -> f64 {
    f64::from(((f64::from((word >> 1) as f32) + 0.5) / 2f64.powi(31)) as f32)
}

pub fn uniform(random: &Random, slot: usize, block: u32) -> f64 {
    let (words, place) = words(random, slot, block);
    unit(words[place])
}

/// Number `field` of the three that the slot's word gives.
pub fn coarse(random: &Random, slot: usize, field: u32) -> f64 {
    let (words, place) = words(random, slot, 0);
    let bits = i64::from(words[place] >> (22 - 10 * field) & 1023);
    let t = (2 * if bits < 512 { bits } else { bits - 1024 } + 1) as f64;
    f64::from(COARSE[0]) * t + f64::from(COARSE[1]) * t.powi(3)
}

pub fn normal(random: &Random, slot: usize, block: u32) -> f64 {
    let (words, place) = words(random, slot, block);
    let (radial, angular) = (words[place / 2 * 2], words[place / 2 * 2 + 1]);
    let angle = std::f64::consts::PI * (f64::from(angular as i32) / 2f64.powi(32) + f64::from(radial % 2));
    (-2.0 * unit(radial).ln()).sqrt() * if place % 2 == 0 { angle.cos() } else { angle.sin() }
}
