//! Text for the user that knows which settings it names, so that each front end can spell them in its own way.

use std::fmt::{self, Display, Write};
use std::ops::Range;
use std::sync::LazyLock;

/// A setting, by the name of its flag. It displays as that flag.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct Flag<'a>(pub &'a str);

/// Only a [`Flag`] writes these very bytes, so their address tells it from text that merely looks like one.
/// They are on the heap, since the compiler may give a constant the address of an equal static.
static DASHES: LazyLock<String> = LazyLock::new(|| "--".into());

impl Display for Flag<'_> {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.write_str(&DASHES)?;
        f.write_str(self.0)
    }
}

/// The settings that messages name. In [`message!`] and `ensure!`, write `{BURN_IN}`.
pub mod flag {
    macro_rules! flags {
        ($($constant:ident $name:literal)+) => { $(pub const $constant: super::Flag = super::Flag($name);)+ };
    }
    flags! {
        ADAPTER "adapter" BACKEND "backend" BETA "beta" BLUR "blur" BOUNDARY "boundary" BURN_IN "burn-in"
        CHAINS "chains" GAIN "gain" GAMMA "gamma" GROUPS "groups" HUBER_DELTA "huber-delta" INTERCEPT "intercept"
        INVERT_MASK "invert-mask" LAMBDA "lambda" LAMBDA_RATIO "lambda-ratio" LEVELS "levels" LOSS "loss" MASK "mask"
        MAX_TIME "max-time" MEMORY "memory" MEND_PSF "mend-psf" MISSING "missing" NOISE "noise" OFFSET "offset"
        OPERATORS "operators" OUT "out" POSITIVE "positive" PRIOR "prior" PSF "psf" QUANTILES "quantiles"
        READ_NOISE "read-noise" RESUME "resume" SAMPLER "sampler" SAMPLES "samples" SATURATION "saturation"
        SAVE_CHAINS "save-chains" SAVE_DRAWS "save-draws" SHARD "shard" SHIFTS "shifts" SIGMA "sigma" STEP "step"
        TARGET_ESS "target-ess" THIN "thin" THREADS "threads" UNITS "units" UNSCALED "unscaled" VARIANCE "variance"
        WAVELET "wavelet" COLUMNS "columns" DROP "drop" RESPONSE "response" MASK_THRESHOLD "mask-threshold"
        INDEX "index" NA "na" PINHOLE "pinhole" PSF_OVERSAMPLING "psf-oversampling" REGIONS "regions" UPSCALE "upscale"
        VOLUME "volume" VOXEL "voxel" WAVELENGTH "wavelength" METROPOLIS "metropolis" SHAPE "shape"
        SIMULATE "simulate" MODEL "model" GUIDE "guide" EFFORT "effort" NODATA "nodata" GROW_MASK "grow-mask"
        EXCITATION "excitation" LINEARISE "linearise" BACKGROUND "background" COMPARE "compare" SERIES "series"
        SOURCES "sources" FORMAT "format" CROP "crop" TRUTH "truth" COILS "coils" ANGLES "angles" FLATS "flats"
        DARKS "darks" CENTRE "centre" COMBINE "combine" OFFSETS "offsets" MOSAIC "mosaic" FOURIER "fourier" MATRIX "matrix"
    }
}

/// One line for the user. It displays with flags, as the command line and the Rust library show it.
#[derive(Clone, Debug, Default, PartialEq)]
pub struct Message {
    text: String,
    /// Where in the text each setting stands, with its dashes.
    settings: Vec<Range<usize>>,
}

/// A piece of a [`Message`].
#[derive(Clone, Copy, Debug, PartialEq)]
pub enum Part<'a> {
    /// Plain text, which may be the user's own.
    Text(&'a str),
    /// A setting that the message names.
    Setting(Flag<'a>),
}

impl Message {
    /// Keeps the place of every [`Flag`] among the arguments, also of those inside another message.
    pub fn new(arguments: fmt::Arguments) -> Self {
        let mut writer = Writer { message: Self::default(), after_dashes: false };
        // Writing to memory cannot fail.
        let _ = writer.write_fmt(arguments);
        writer.message
    }

    /// A message from its text and [`Message::places`]. `None` unless each place holds a flag, in order.
    pub fn from_places(text: String, settings: Vec<Range<usize>>) -> Option<Self> {
        let are_flags = settings.iter().all(|place| text.get(place.clone()).is_some_and(|flag| flag.starts_with("--")));
        let in_order = settings.windows(2).all(|pair| pair[0].end <= pair[1].start);
        (are_flags && in_order).then_some(Self { text, settings })
    }

    pub fn places(&self) -> &[Range<usize>] {
        &self.settings
    }

    /// The text and the settings, in order.
    pub fn parts(&self) -> Vec<Part<'_>> {
        let mut parts = Vec::new();
        let mut done = 0;
        for place in &self.settings {
            parts.push(Part::Text(&self.text[done..place.start]));
            parts.push(Part::Setting(Flag(&self.text[place.start + DASHES.len()..place.end])));
            done = place.end;
        }
        parts.push(Part::Text(&self.text[done..]));
        parts
    }
}

impl From<String> for Message {
    fn from(text: String) -> Self {
        Self { text, settings: Vec::new() }
    }
}

impl Display for Message {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        self.parts().into_iter().try_for_each(|part| match part {
            Part::Text(text) => f.write_str(text),
            Part::Setting(flag) => flag.fmt(f),
        })
    }
}

struct Writer {
    message: Message,
    after_dashes: bool,
}

impl Write for Writer {
    fn write_str(&mut self, piece: &str) -> fmt::Result {
        let Message { text, settings } = &mut self.message;
        if self.after_dashes {
            settings.push(text.len() - DASHES.len()..text.len() + piece.len());
        }
        self.after_dashes = std::ptr::eq(piece, DASHES.as_str());
        text.push_str(piece);
        Ok(())
    }
}

/// Formats a [`Message`], with the constants of [`flag`] in scope.
#[doc(hidden)]
#[macro_export]
macro_rules! __message {
    ($($format:tt)+) => {{
        #[allow(unused_imports, reason = "not every message names a setting")]
        use $crate::message::flag::*;
        $crate::message::Message::new(format_args!($($format)+))
    }};
}
pub use __message as message;

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn settings_are_data_and_the_users_dashes_stay_text() {
        let (dashes, name) = ("--", String::from("my --lambda.png"));
        let cure = message!("raise {BURN_IN}");
        let message = message!("{name} {dashes}x: {cure}, or {THIN}");
        assert_eq!(message.to_string(), "my --lambda.png --x: raise --burn-in, or --thin");
        let expected = [
            Part::Text("my --lambda.png --x: raise "),
            Part::Setting(flag::BURN_IN),
            Part::Text(", or "),
            Part::Setting(flag::THIN),
            Part::Text(""),
        ];
        assert_eq!(message.parts(), expected);
    }

    #[test]
    fn stored_places_must_hold_flags() {
        let message = message!("é {STEP} {THIN}");
        let restore = |places: &[Range<usize>]| Message::from_places(message.to_string(), places.to_vec());
        assert_eq!(restore(message.places()).as_ref(), Some(&message));
        for places in [[1..4, 10..16], [3..9, 10..99], [10..16, 3..9], [3..4, 10..16]] {
            assert_eq!(restore(&places), None, "{places:?}");
        }
    }
}
