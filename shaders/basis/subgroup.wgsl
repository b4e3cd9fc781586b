// Seats the invocations of a tile by subgroup and lane, since nothing ties lanes to `local_invocation_index`.
// `src/backend/cpu/basis/mod.rs` is the twin.

struct Invocation {
    @builtin(subgroup_size) lanes: u32,
    @builtin(subgroup_id) subgroup: u32,
    @builtin(subgroup_invocation_id) lane: u32,
}

// The quad that this invocation holds. The seats are 0 to 255 only if every subgroup is full and has one number, which
// no API promises. So it is checked, and the host refuses the results otherwise.
fn join_tile(invocation: Invocation, chain: u32) -> u32 {
    lanes = invocation.lanes;
    seat = invocation.subgroup * lanes + invocation.lane;
    let agreeing = subgroupAdd(u32(invocation.subgroup == subgroupBroadcastFirst(invocation.subgroup)));
    if agreeing != lanes || lanes < 4u || seat >= 256u {
        atomicOr(&chains[chain].faults, BROKEN_SUBGROUP);
    }
    return quad_of_seat();
}

// The value at seat `seat ^ mask`, which must be in this subgroup.
fn from_partner(value: f32, mask: u32) -> f32 {
    return subgroupShuffleXor(value, mask);
}

// The quad at seat `other`, which must be in this subgroup.
fn from_seat(quad: vec4f, other: u32) -> vec4f {
    return subgroupShuffle(quad, other & (lanes - 1u));
}
