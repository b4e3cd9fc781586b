// Every buffer of a wave. A kernel binds only those that it uses, and at most eight of the storage buffers.
// `src/backend/gpu/layout.rs` is the twin of the structures.
//
// A quad is four coefficients 16 slots apart, which share one block of noise and one invocation. Buffers of `vec4f`
// hold quads, as [owner][plane][quad]. `work` holds plain slots, as [plane][chain][slot], for the transforms.

struct Schedule {
    burn_in: u32,
    thin: u32,
    draws: u32,
    batch: u32,
    first_tempering: f32,
    friction: f32,
    // Of the move in the holes.
    @size(8) leaps: u32,
}

struct Wave {
    key: vec4u,
    schedule: Schedule,
    // The files of `noise/` say what these hold.
    loss: vec4f,
    bounds: vec4f,
    chains: u32,
    teams: u32,
    // Of one chain, over all channels.
    quads: u32,
    log_capacity: u32,
    beta: f32,
    step: f32,
    gamma: f32,
    relaxation: f32,
    // The steps of a resident dispatch.
    stretch: u32,
    // The draws in the log that have not been counted yet.
    log_len: u32,
    log_first: u32,
    // Of the data of one patch.
    data_quads: u32,
    // Of a resident dispatch.
    first_step: u32,
}

// What one dispatch works on. Each kernel says what it makes of `extra`.
struct Op {
    extra: vec4u,
    source: u32,
    destination: u32,
    table: u32,
    height: u32,
    width: u32,
    // Whether the step is odd.
    parity: u32,
}

struct Chain {
    // The number of its patch in the wave.
    run: u32,
    name: u32,
    site: u32,
    // The count of steps, at the index of its parity, so that a dispatch can write the next while it reads the present.
    // The host checks it, which catches work that a driver dropped silently.
    steps: array<u32, 2>,
    guarded: atomic<u32>,
    faults: atomic<u32>,
    // 0, or 1 more than the row of `totals` that holds the coefficients that it starts from.
    start: u32,
    // Where the factors of its patch begin.
    factors: u32,
    // Where the first pixel of the image lies on its grid: down and across.
    origin: array<u32, 2>,
    // Under the Metropolis adjustment: the logarithm of the factor on them, and the level of the test.
    adjustment: array<f32, 2>,
    // Which of its two sets of losses in `trial` belongs to its state, and whether its last proposal passed.
    side: u32,
    has_passed: u32,
}

// The bits of `faults`.
const DIVERGED = 1u;
const BROKEN_SUBGROUP = 2u;

struct Team {
    run: u32,
    first: u32,
    len: u32,
    weight: u32,
    // The bits below.
    place: u32,
    // The chains of its family, if it is the last team of that, and else 0.
    ended_chains: u32,
    // Of its patch, in the whole pass. Chains that start afresh have 0 families.
    patch_chains: u32,
    families: u32,
}

// A team is the first of its patch in these buffers, the first in the pass, or the last in the pass.
const LEADS = 1u;
const OPENS_PATCH = 2u;
const CLOSES_PATCH = 4u;

// Up to four holes that follow each other in one block of a tile of cosines.
struct Holder {
    slots: vec4u,
    // The first of their rows in the block's factor, and the number of its rows.
    row: u32,
    rows: u32,
    // Where that factor starts among those of its patch, for the first channel, and how far on the next is.
    factor: u32,
    channel_stride: u32,
}

@group(0) @binding(0) var<uniform> wave: Wave;
@group(0) @binding(1) var<uniform> op: Op;
@group(0) @binding(2) var<storage, read_write> chains: array<Chain>;
@group(0) @binding(3) var<storage, read> teams: array<Team>;
// Of each patch: scale, stiffness, pinned, curvature, guess.
@group(0) @binding(4) var<storage, read> priors: array<vec4f>;
// Of each patch: centre and inverse span of the pixels, then the data and their weights, and then the centre of the prior.
@group(0) @binding(5) var<storage, read> views: array<vec4f>;
@group(0) @binding(6) var<storage, read> indices: array<vec4u>;
// Of each chain: the scheme's FIELDS variables.
@group(0) @binding(7) var<storage, read_write> moving: array<vec4f>;
// Of each chain: step, kept momentum, running size.
@group(0) @binding(8) var<storage, read_write> tuning: array<vec4f>;
// Of each chain: sum and squares of the open batch, sums of the halves, squares, batch squares.
@group(0) @binding(9) var<storage, read_write> sums: array<vec4f>;
// [chain][draw][quad], one byte a pixel.
@group(0) @binding(10) var<storage, read_write> bin_log: array<u32>;
@group(0) @binding(11) var<storage, read_write> work: array<f32>;
// [part][chain][slot]: what is summed over each group.
@group(0) @binding(12) var<storage, read_write> group_parts: array<f32>;
// Each slot's group size, then whether it leads, then the members in turn, then where each group starts.
@group(0) @binding(13) var<storage, read> groups: array<u32>;
@group(0) @binding(14) var<storage, read_write> totals: array<f32>;
@group(0) @binding(15) var<storage, read_write> histograms: array<atomic<u32>>;
// Constants of the operator.
@group(0) @binding(16) var<storage, read> table: array<f32>;
@group(0) @binding(17) var<storage, read_write> spectra: array<vec2f>;
// The matrix of a block of cosines, row after row, and from the middle on its transpose. It is a uniform because
// `resident` binds eight storage buffers.
@group(0) @binding(18) var<uniform> cosines: array<vec4f, 512>;
// For the move in the holes: 256 of each patch, and the rows of its factors.
@group(0) @binding(20) var<storage, read> holders: array<Holder>;
@group(0) @binding(21) var<storage, read> factors: array<vec4f>;
// Of each chain under the Metropolis adjustment: the planes below, and then two sets of losses.
@group(0) @binding(23) var<storage, read_write> trial: array<vec4f>;

// The planes of `trial`, after six for the fields: what a rejection returns to, and the logarithm of the ratio.
const HELD_X = 6u;
const HELD_GRADIENT = 7u;
const HELD_PIXELS = 8u;
const ENERGY = 9u;

// The planes of `work`.
const X = 0u;
const GRADIENT = 1u;
const PIXELS = 2u;

struct Quad {
    chain: u32,
    index: u32,
}

// Dispatches over quads fold into two dimensions to stay within the limit on workgroups.
fn linear_index(id: vec3u, workgroups: vec3u) -> u32 {
    return id.y * workgroups.x * 64u + id.x;
}

fn quad_at(index: u32) -> Quad {
    return Quad(index / wave.quads, index % wave.quads);
}

fn present_step(chain: u32) -> u32 {
    return chains[chain].steps[op.parity];
}

fn first_slot(quad: u32) -> u32 {
    return (quad >> 4u) * 64u + (quad & 15u);
}

fn slot_index(plane: u32, quad: Quad) -> u32 {
    return (plane * wave.chains + quad.chain) * wave.quads * 4u + first_slot(quad.index);
}

fn read_slots(at: u32) -> vec4f {
    return vec4f(work[at], work[at + 16u], work[at + 32u], work[at + 48u]);
}

fn write_slots(at: u32, value: vec4f) {
    work[at] = value.x;
    work[at + 16u] = value.y;
    work[at + 32u] = value.z;
    work[at + 48u] = value.w;
}

fn read_work(plane: u32, quad: Quad) -> vec4f {
    return read_slots(slot_index(plane, quad));
}

fn write_work(plane: u32, quad: Quad, value: vec4f) {
    write_slots(slot_index(plane, quad), value);
}

// The index of a plane of a buffer in which each owner has `planes` of them.
fn quad_index(owner: u32, planes: u32, plane: u32, index: u32) -> u32 {
    return (owner * planes + plane) * wave.quads + index;
}

fn trial_index(plane: u32, quad: Quad) -> u32 {
    return quad.chain * (10u * wave.quads + 2u * wave.data_quads) + plane * wave.quads + quad.index;
}

fn loss_index(side: u32, quad: Quad) -> u32 {
    return trial_index(10u, quad) + side * wave.data_quads;
}

fn view_quads() -> u32 {
    return 3u * wave.quads + 2u * wave.data_quads;
}

fn first_view(chain: u32) -> u32 {
    return chains[chain].run * view_quads();
}

// Plane 0 is the centre and 1 the inverse span.
fn read_frame(plane: u32, quad: Quad) -> vec4f {
    return views[first_view(quad.chain) + plane * wave.quads + quad.index];
}

// Plane 0 is the data and 1 their weights. Those of a tile lie in quads.
fn read_data(plane: u32, quad: Quad) -> vec4f {
    return views[first_view(quad.chain) + 2u * wave.quads + plane * wave.data_quads + quad.index];
}

// What is added to the pixels that the coefficients make.
fn read_centre(quad: Quad) -> vec4f {
    return read_data(2u, quad);
}

// The data of a whole grid lie in plain slots.
fn read_datum(plane: u32, chain: u32, slot: u32) -> f32 {
    return views[first_view(chain) + 2u * wave.quads + plane * wave.data_quads + slot / 4u][slot % 4u];
}

// Entry `j` of the cosine of frequency `k`, or if `transposed` entry `k` of that of frequency `j`.
fn cosine(block: u32, k: u32, j: u32, transposed: bool) -> f32 {
    let at = select(k * block + j, j * block + k, transposed);
    return cosines[at >> 2u][at & 3u];
}

// The columns are luminance and the two chromas.
const TO_RGB = mat3x3f(
    vec3f(0.57735027, 0.57735027, 0.57735027),
    vec3f(0.70710678, 0.0, -0.70710678),
    vec3f(0.40824829, -0.81649658, 0.40824829),
);
