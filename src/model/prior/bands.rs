//! The bands of coefficients that share one scale.

use crate::model::basis::axial::Axial;
use crate::model::basis::colour;
use crate::model::space::PerAxis;

/// Bands are numbered channel after channel, and within one from the approximation to the finest details.
///
/// In a volume, the [levels in depth](Axial::level) take the place of the channels.
pub(crate) struct Bands {
    pub channels: usize,
    axial_levels: usize,
    pub levels: u32,
    /// The bands of details at each level.
    pub orientations: usize,
    /// For each basis, the band of each slot of a patch.
    pub of_slot: Vec<Vec<u8>>,
    pub unpenalised: Option<Unpenalised>,
}

/// The intercept of a regression, which takes no part in its band.
#[derive(Clone, Copy, Debug)]
pub(crate) struct Unpenalised {
    pub slot: usize,
    /// So wide that its prior is flat.
    pub scale: f64,
}

impl Bands {
    /// `of_planes` holds, for each basis, the bands of the slots of the first channel.
    pub fn new(channels: usize, levels: u32, dimensions: usize, of_planes: &[Vec<u8>]) -> Self {
        let orientations = (1 << dimensions) - 1;
        let per_channel = 1 + orientations * levels as usize;
        let of_patch = |of_plane: &Vec<u8>| {
            (0..channels)
                .flat_map(|channel| of_plane.iter().map(move |band| band + (channel * per_channel) as u8))
                .collect()
        };
        let of_slot = of_planes.iter().map(of_patch).collect();
        Self { channels, axial_levels: 1, levels, orientations, of_slot, unpenalised: None }
    }

    /// For the `grid` of a volume, and the axial transform of each basis.
    pub fn part_in_depth(&mut self, axial: &[Axial], [depth, height, width]: PerAxis) {
        let per_level = self.per_channel();
        for (bands, axial) in self.of_slot.iter_mut().zip(axial) {
            self.axial_levels = self.axial_levels.max(axial.block.ilog2() as usize + 1);
            for (slice, bands) in bands.chunks_mut(height * width).take(depth).enumerate() {
                bands.iter_mut().for_each(|band| *band += (axial.level(slice) * per_level) as u8);
            }
        }
    }

    pub fn is_penalised(&self, slot: usize) -> bool {
        self.unpenalised.is_none_or(|free| free.slot != slot)
    }

    fn per_channel(&self) -> usize {
        1 + self.orientations * self.levels as usize
    }

    pub fn count(&self) -> usize {
        self.channels * self.axial_levels * self.per_channel()
    }

    /// 0 for the approximation, 1 for the coarsest details, and so on to the finest.
    pub fn depth(&self, band: usize) -> usize {
        (band % self.per_channel()).div_ceil(self.orientations)
    }

    /// The `lambda` of each band, growing by `ratio` from each level to the next finer one.
    pub fn lambdas(&self, lambda: f64, ratio: f64) -> Vec<f64> {
        (0..self.count()).map(|band| lambda * ratio.powi(self.depth(band) as i32)).collect()
    }

    pub fn names(&self) -> Vec<String> {
        let name = |band: usize| {
            let level = self.levels as usize + 1 - self.depth(band);
            let name = match band % self.per_channel() {
                0 if self.levels == 0 => "all".to_owned(),
                0 => "approximation".to_owned(),
                _ if self.orientations == 1 => format!("level {level}"),
                within => format!("level {level} {}", ["vertical", "horizontal", "diagonal"][(within - 1) % 3]),
            };
            match band / self.per_channel() {
                channel if self.channels == 3 => format!("{}, {name}", colour::NAMES[channel]),
                0 => name,
                axial_level => format!("level {axial_level} in depth, {name}"),
            }
        };
        (0..self.count()).map(name).collect()
    }
}
