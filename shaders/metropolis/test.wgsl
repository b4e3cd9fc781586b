// The test of each chain's proposal, and the tuning of its step. `src/scheme/metropolis.rs` is the twin.
//
// The first two of `op.extra` are the bits of the aim and of the drift, and the third those of the first factor.

var<workgroup> shares: array<f32, 64>;

// Takes the losses that have just been measured for those of the state. One invocation a chain.
@compute @workgroup_size(64)
fn begin_tests(@builtin(global_invocation_id) id: vec3u, @builtin(num_workgroups) workgroups: vec3u) {
    let chain = linear_index(id, workgroups);
    if chain < wave.chains {
        chains[chain].side = 1u - chains[chain].side;
        if present_step(chain) == 0u {
            chains[chain].adjustment[0] = select(bitcast<f32>(op.extra.z), 0.0, wave.step > 0.0);
            chains[chain].adjustment[1] = 2.0 * uniforms(counter_of(Quad(chain, 0u), START_STEP), 1u).x - 1.0;
        }
    }
}

fn judge(chain: u32, log_ratio: f32, step: u32) {
    let ratio = select(0.0, exp(clamp(log_ratio, -80.0, 80.0)), log_ratio > -80.0);
    var level = chains[chain].adjustment[1];
    let passes = abs(level) < ratio;
    if passes {
        level /= ratio;
        chains[chain].side = 1u - chains[chain].side;
    } else if step >= wave.schedule.burn_in {
        atomicAdd(&chains[chain].guarded, 1u);
    }
    level += bitcast<f32>(op.extra.y);
    chains[chain].adjustment[1] = select(level, level - 2.0, level > 1.0);
    chains[chain].has_passed = u32(passes);
    if step < wave.schedule.burn_in && wave.step == 0.0 {
        let change = 1.5 * (min(ratio, 1.0) - bitcast<f32>(op.extra.x)) * inverseSqrt(f32(step) + 9.0);
        chains[chain].adjustment[0] = clamp(chains[chain].adjustment[0] + change, -12.0, 3.0);
    }
}

// One workgroup a chain.
@compute @workgroup_size(64)
fn test_proposal(@builtin(workgroup_id) workgroup: vec3u, @builtin(local_invocation_index) t: u32) {
    let chain = workgroup.x;
    let tick = tick_at(present_step(chain));
    let side = chains[chain].side;
    var sum = vec4f();
    for (var index = t; index < wave.data_quads; index += 64u) {
        sum += trial[loss_index(side, Quad(chain, index))] - trial[loss_index(1u - side, Quad(chain, index))];
    }
    sum *= wave.beta * tick.tempering;
    for (var index = t; index < wave.quads; index += 64u) {
        sum += trial[trial_index(ENERGY, Quad(chain, index))];
    }
    shares[t] = dot(sum, vec4f(1.0));
    storageBarrier();
    workgroupBarrier();
    if t == 0u {
        var log_ratio = 0.0;
        for (var share = 0u; share < 64u; share++) {
            log_ratio += shares[share];
        }
        judge(chain, log_ratio, tick.step);
    }
}
