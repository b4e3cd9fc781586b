// Seats the invocations of a tile on an adapter without subgroups. `src/backend/cpu/basis/mod.rs` is the twin.

struct Invocation {
    @builtin(local_invocation_index) index: u32,
}

// The quad that this invocation holds.
fn join_tile(invocation: Invocation, chain: u32) -> u32 {
    return invocation.index;
}
