//! The upright `f32` pixels that every decoder fills in, with their opacity kept apart.

use super::annotations::Annotations;
use super::buffer::zeroed;
use super::crop::Window;
use super::fault::{Parsed, require};
use super::original::FileKind;
use super::sample::SampleType;
use super::sampling::Sampling;
use hld_gpu_base::limits;

pub(super) struct Raster {
    /// `[n]`, `[height, width]` or `[height, width, 3]`. The slices of a volume lie one below another.
    pub shape: Vec<usize>,
    pub slices: usize,
    pub values: Vec<f32>,
    /// One for each pixel, or none. Only a fully transparent pixel has 0.
    pub opacity: Vec<u8>,
    pub stored_as: SampleType,
    /// The number in the file that a value of 1 stands for.
    pub full_scale: f64,
    /// Whether compression has disturbed the values.
    pub lossy: bool,
    pub notes: Vec<String>,
    pub sampling: Sampling,
    pub annotations: Annotations,
    pub kind: FileKind,
    /// From one frame to the next.
    pub seconds: Option<f64>,
    /// Where the file's first pixel goes, and how far a step down and a step right in the file move from there.
    placement: [isize; 3],
}

/// The pixels as a file stores them.
#[derive(Clone, Copy)]
pub(super) struct Extent {
    pub height: usize,
    pub width: usize,
}

impl Extent {
    /// Holds a header's claim against the limit on pixels.
    pub fn new(height: u64, width: u64) -> Parsed<Self> {
        require!(height > 0 && width > 0, "the image has no pixels");
        let most = limits::PIXELS as u64;
        require!(height.saturating_mul(width) <= most, "the image has {height}×{width} pixels; the limit is {most}");
        Ok(Self { height: height as usize, width: width as usize })
    }

    /// That of so many slices, one below another.
    pub fn stacked(self, slices: usize) -> Parsed<Self> {
        let (voxels, most) = (self.pixels().saturating_mul(slices), limits::PIXELS);
        require!(voxels <= most, "the volume has {slices}×{}×{} voxels; the limit is {most}", self.height, self.width);
        Ok(Self { height: self.height * slices, ..self })
    }

    pub fn pixels(self) -> usize {
        self.height * self.width
    }

    /// Refuses a file whose `present` bytes are fewer than any coding of these pixels needs.
    pub fn must_fit(self, present: u64, needed: u64) -> Parsed<()> {
        let Self { height, width } = self;
        require!(
            present >= needed,
            "the file is cut short: it is too small for the {height}×{width} pixels it announces"
        );
        Ok(())
    }
}

impl Raster {
    /// A black image. `orientation` is the EXIF and TIFF code, from 1 to 8; other values mean upright.
    pub fn new(extent: Extent, colour: bool, has_alpha: bool, orientation: u64, stored_as: SampleType) -> Parsed<Self> {
        let Extent { height, width } = extent;
        let transposed = (5..=8).contains(&orientation);
        let mut shape = if transposed { vec![width, height] } else { vec![height, width] };
        let (rows, columns) = (shape[0] as isize, shape[1] as isize);
        let (top, down) = if matches!(orientation, 3 | 4 | 7 | 8) { (rows - 1, -columns) } else { (0, columns) };
        let (left, right) = if matches!(orientation, 2 | 3 | 6 | 7) { (columns - 1, -1) } else { (0, 1) };
        let first = top * columns + left;
        let placement = if transposed { [first, right, down] } else { [first, down, right] };
        shape.extend(colour.then_some(3));
        let values = zeroed(shape.iter().product())?;
        let opacity = zeroed(if has_alpha { extent.pixels() } else { 0 })?;
        let full_scale = stored_as.full_scale();
        Ok(Self { opacity, stored_as, full_scale, placement, ..Self::of_numbers(shape, values, Vec::new()) })
    }

    /// Numbers that are already in their place and units.
    pub fn of_numbers(shape: Vec<usize>, values: Vec<f32>, notes: Vec<String>) -> Self {
        let stored_as = SampleType::DOUBLE;
        Self {
            shape,
            slices: 1,
            annotations: Annotations::default(),
            values,
            opacity: Vec::new(),
            stored_as,
            full_scale: 1.0,
            lossy: false,
            notes,
            sampling: Sampling::default(),
            kind: FileKind::default(),
            seconds: None,
            placement: [0; 3],
        }
    }

    pub fn channels(&self) -> usize {
        self.shape.get(2).copied().unwrap_or(1)
    }

    /// Of a signal, an image or a volume, without the channels.
    pub fn sides(&self) -> Vec<usize> {
        match self.slices {
            1 => self.shape[..self.shape.len().min(2)].to_vec(),
            slices => vec![slices, self.shape[0] / slices, self.shape[1]],
        }
    }

    pub fn is_grey(&self) -> bool {
        let is_even = |pixel: &[f32]| pixel.iter().all(|value| value.to_bits() == pixel[0].to_bits());
        self.channels() == 1 || self.values.chunks_exact(self.channels()).all(is_even)
    }

    /// Keeps one of the colours, from 0.
    pub fn take_colour(&mut self, colour: usize) {
        self.values = self.values.iter().skip(colour).step_by(self.channels()).copied().collect();
        self.shape.truncate(2);
    }

    /// Deep, down and across. A signal is one row.
    pub fn box_sides(&self) -> [usize; 3] {
        match *self.shape {
            [height, width, ..] => [self.slices, height / self.slices, width],
            _ => [1, 1, self.values.len()],
        }
    }

    pub fn crop(&mut self, window: &Window) {
        let ([slices, height, width], channels) = (window.sides(), self.channels());
        let Annotations { deviations, flagged, .. } = &mut self.annotations;
        if !flagged.is_empty() {
            let mut marks = vec![false; self.values.len()];
            flagged.iter().for_each(|&at| marks[at as usize] = true);
            *flagged = (0..).zip(window.cut(&marks, channels)).filter(|pair| pair.1).map(|pair| pair.0).collect();
        }
        deviations.iter_mut().chain([&mut self.values]).for_each(|values| *values = window.cut(values, channels));
        if !self.opacity.is_empty() {
            self.opacity = window.cut(&self.opacity, 1);
        }
        self.slices = slices;
        match &mut self.shape[..] {
            [rows, columns, ..] => (*rows, *columns) = (slices * height, width),
            line => line[0] = width,
        }
    }

    /// Adds a page as the next slice.
    pub fn append(&mut self, page: Self) -> Parsed<()> {
        let is_alike = page.shape[0] * self.slices == self.shape[0]
            && page.shape[1..] == self.shape[1..]
            && (page.stored_as, page.opacity.is_empty()) == (self.stored_as, self.opacity.is_empty());
        require!(is_alike, "its slices differ in size or type, so they make no volume");
        require!(self.values.try_reserve(page.values.len()).is_ok(), "there is not enough memory to read it");
        self.slices += 1;
        self.shape[0] += page.shape[0];
        self.lossy |= page.lossy;
        self.values.extend(page.values);
        self.opacity.extend(page.opacity);
        Ok(())
    }

    fn index(&self, row: usize, column: usize) -> usize {
        let [first, down, right] = self.placement;
        (first + row as isize * down + column as isize * right) as usize
    }

    /// The channels of the pixel that the file stores at this row and column.
    pub fn pixel(&mut self, row: usize, column: usize) -> &mut [f32] {
        let (index, channels) = (self.index(row, column), self.channels());
        &mut self.values[index * channels..][..channels]
    }

    pub fn set_opacity(&mut self, row: usize, column: usize, alpha: f32) {
        let index = self.index(row, column);
        self.opacity[index] = if alpha > 0.0 { ((alpha * 255.0).round() as u8).max(1) } else { 0 };
    }

    /// Takes the pixels from a decoder's interleaved samples, which have any alpha last.
    pub fn fill<T: Copy + Into<f32>>(&mut self, extent: Extent, mut samples: Vec<T>) {
        let (channels, full_scale) = (self.channels(), self.stored_as.full_scale() as f32);
        let per_pixel = samples.len() / extent.pixels();
        for row in (0..extent.height).rev() {
            let start = row * extent.width * per_pixel;
            for (column, stored) in samples[start..].chunks_exact(per_pixel).enumerate() {
                for (value, &sample) in self.pixel(row, column).iter_mut().zip(stored) {
                    *value = sample.into() / full_scale;
                }
                if let Some(&alpha) = stored.get(channels) {
                    self.set_opacity(row, column, alpha.into() / full_scale);
                }
            }
            // Giving the samples back as the result grows keeps the peak near the size of the result.
            samples.truncate(start);
            if samples.capacity() - start > 1 << 22 {
                samples.shrink_to_fit();
            }
        }
    }
}
