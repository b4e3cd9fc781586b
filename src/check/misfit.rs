//! The ways in which data can contradict a model. Each `ratio` is one of deviations, measured over modelled.

#[derive(Clone, Copy, Debug, PartialEq)]
pub(super) enum Misfit {
    /// The noise is of another size throughout.
    Level { ratio: f64 },
    /// It is so in the dark or in the bright parts.
    Brightness { dark: f64, bright: f64 },
    /// Neighbours share their noise.
    Correlated,
    /// The colour channels do.
    Colours,
    /// Whole rows do, or else whole columns.
    Stripes { in_rows: bool, ratio: f64 },
    /// This share of the data sits at their greatest value.
    Saturated { share: f64 },
    /// The same at their least value.
    Clipped { share: f64 },
    /// Single pixels stand far out of their neighbours.
    HotPixels { count: usize },
    /// Some residuals are too large for the noise. The largest is given in deviations.
    Outliers { count: usize, largest: f64 },
    /// The residuals hold some of the signal.
    Structure { ratio: f64 },
    /// They do so along the edges, which the model joins.
    Seam,
    /// The data prefer a PSF of this share of the width.
    WidePsf { width: f64 },
    /// Or one that is mirrored.
    MirroredPsf { how: &'static str },
    /// A regression's residuals are so many times as wide at one end as at the other, or in the middle.
    Uneven { along: Covariate, ratio: f64 },
    /// They bend.
    Curved { along: Covariate },
    /// Their mean is so many deviations from 0.
    Offset { size: f64 },
    /// Each is like that of the row or the datum before.
    Serial { correlation: f64 },
    /// Responses of 0 or 1 that the model holds to be all but impossible, and the first row with one.
    Impossible { count: usize, row: usize },
}

/// What a regression's residuals are held against.
#[derive(Clone, Copy, Debug, PartialEq)]
pub(super) enum Covariate {
    Prediction,
    Column(usize),
}
