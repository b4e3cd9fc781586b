// What the kernels of the fit share. `src/model/guide.rs` is the twin, and says what each computes.
//
// `work` holds whole images of `op.width` by `op.height` pixels, channel after channel and without padding.

const GUIDE = 0u;
const VALUES = 1u;
const WEIGHTS = 2u;
const RESULT = 3u;

fn in_image(image: u32, channel: u32, pixel: u32) -> u32 {
    return (image * CHANNELS + channel) * op.height * op.width + pixel;
}

fn mirror(index: i32, len: u32) -> u32 {
    let folded = u32(select(index, -1 - index, index < 0)) % (2u * len);
    return min(folded, 2u * len - 1u - folded);
}

fn mirrored(y: i32, x: i32) -> u32 {
    return mirror(y, op.height) * op.width + mirror(x, op.width);
}
