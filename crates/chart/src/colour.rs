//! The colours that all figures share.

/// Red, green and blue.
pub type Colour = [u8; 3];

/// Okabe and Ito's colours, which stay apart in colour blindness: blue, vermilion, green, orange, purple, sky blue.
pub const PALETTE: [Colour; 6] =
    [[0, 114, 178], [213, 94, 0], [0, 158, 115], [230, 159, 0], [204, 121, 167], [86, 180, 233]];
/// For data and reference lines.
pub const GREY: Colour = [120, 126, 134];
pub(super) const INK: Colour = [30, 34, 40];
