//! Images, signals and PSFs from a file of any format.

use std::path::{Path, PathBuf};

use super::annotations::Annotations;
use super::arrays::{Dataset, npz};
use super::crop::Window;
use super::fault::{Parsed, refuse, require};
use super::npy::Npy;
use super::original::{FileKind, Original};
use super::raster::{Extent, Raster};
use super::sample::{Depth, SampleType};
use super::sampling::Sampling;
use super::source::{self, Format, Instrument, Source};
use super::stack::{Axis, Group, Joining, Selection, Stack};
use super::text::{Table, Wanted};
use super::units::{Units, counts};
use super::{fits, jpeg, photo, srgb, tiff};
use hld_gpu_base::shape::LEAST_VOLUME_SIDE;
use hld_gpu_base::{Array, Error, Result};

const EXTENSIONS: &[&str] = &[
    "avif", "bmp", "fit", "fits", "fts", "fz", "gif", "heic", "jp2", "jpeg", "jpg", "jxl", "npy", "pam", "pbm", "pgm",
    "png", "pnm", "ppm", "tif", "tiff", "webp", "mrc", "nd2", "nii",
];

/// The widest integers whose whole range cameras use. Wider ones merely hold small counts.
const WIDEST_CAMERA: f64 = u16::MAX as f64;
/// The largest scaled value of a file whose counts are too small for its type.
const VANISHING: f32 = 1e-3;

/// A signal, an image or a volume as the sampler takes it.
#[derive(Clone, Debug)]
pub struct Picture {
    /// Of shape `[n]`, `[height, width]`, `[height, width, 3]` or `[depth, height, width]`, with NaN in the holes.
    pub array: Array,
    pub depth: Depth,
    /// The counts of the file that a value of 1 stands for.
    pub full_scale: f64,
    /// That of a FITS file.
    pub header: Option<fits::Header>,
    pub sampling: Sampling,
    pub annotations: Annotations,
    pub original: Option<Original>,
    /// Whether there were channels for the selection to choose from.
    pub had_channels: bool,
    /// Warnings for the user.
    pub notes: Vec<String>,
}

impl Picture {
    pub fn in_units(mut self, units: Units) -> Self {
        let full_scale = self.full_scale;
        match units {
            Units::Raw if full_scale > 1.0 => {
                self.array.values_mut().iter_mut().for_each(|value| *value = counts(*value, full_scale));
                let depth = if full_scale > WIDEST_CAMERA { Depth::Float } else { Depth::Counts(full_scale as u16) };
                Self { depth, full_scale: 1.0, ..self }
            }
            Units::Raw | Units::Scaled => self,
        }
    }

    /// In linear light, if it is sRGB on the scale from 0 to 1.
    pub fn linearised(mut self) -> Self {
        self.array.values_mut().iter_mut().for_each(|value| *value = srgb::to_linear((*value).into()) as f32);
        self.annotations.is_gamma_encoded = false;
        Self { depth: Depth::Srgb, full_scale: 1.0, ..self }
    }

    /// Says so if small counts in a wide type have been scaled to almost nothing.
    pub fn vanishing_counts(&self) -> Option<String> {
        if self.full_scale <= WIDEST_CAMERA {
            return None;
        }
        let largest = self.array.values().iter().fold(0f32, |largest, value| largest.max(value.abs()));
        (largest > 0.0 && largest < VANISHING)
            .then(|| format!("integers are divided by their type's maximum, so the largest value is {largest:.1e}"))
    }
}

/// The weights of a PSF, with what its file says about its pixels.
#[derive(Clone, Debug)]
pub struct Kernel {
    pub weights: Array,
    pub sampling: Sampling,
    /// Whether they are the mean of colours that differ, and so may have been meant as slices.
    pub is_tinted: bool,
}

/// The images or volumes of a file, and what it says of its pages.
pub fn groups(path: &Path, selection: &Selection) -> Result<(Stack, Vec<Group>)> {
    if path.metadata().is_ok_and(|metadata| !metadata.is_file() && !metadata.is_dir()) {
        // Looking into a pipe would use it up.
        return Ok((Stack::plain(1), vec![Group { pages: vec![0], place: Vec::new() }]));
    }
    source::read(path, "", |source| {
        let stack = Container::open(source, selection)?.stack();
        stack.groups(selection).map(|groups| (stack, groups))
    })
}

/// The window and the channels of a selection, if its file can be read part by part. This reads no pixel.
pub fn survey(path: &Path, selection: &Selection) -> Option<(Window, usize)> {
    let look = |source: &mut Source| {
        let Format::Instrument(format) = source.format()? else { return Ok(None) };
        let dataset = Dataset::open(source, format, selection)?;
        let (stack, [height, width]) = (dataset.stack(), dataset.sides());
        let window = window(selection, [stack.pages_of(selection)?.len(), height, width], &stack)?;
        let channels = if selection.channel.is_some() { 1 } else { dataset.channels() };
        Ok((!dataset.is_signal()).then_some((window, channels)))
    };
    (path.is_file() || path.is_dir()).then(|| source::read(path, "", look).ok()).flatten().flatten()
}

fn window(selection: &Selection, sides: [usize; 3], stack: &Stack) -> Parsed<Window> {
    selection.crop.as_ref().map_or(Ok(Window::all(sides)), |crop| crop.window(sides, stack.len(Axis::Depth) > 1))
}

pub fn read_picture(path: &Path, selection: &Selection) -> Result<Picture> {
    source::read(path, "", |source| parse_picture(source, selection))
}

/// One volume, from a file for each slice.
pub fn read_slices(paths: &[PathBuf], selection: &Selection) -> Result<Picture> {
    let (of_volume, selection) = (selection, &Selection { joining: Joining::Never, crop: None, ..selection.clone() });
    let mut volume = source::read(&paths[0], "", |source| decode_selected(source, Wanted::Picture, selection))?;
    (volume.header, volume.raster.annotations) = Default::default();
    for path in &paths[1..] {
        source::read(path, "", |source| {
            let slice = decode(source, Wanted::Picture, selection)?;
            let &[height, width, ..] = slice.shape.as_slice() else { refuse!("a slice is an image, not a signal") };
            Extent { height, width }.stacked(paths.len())?;
            volume.raster.append(slice)
        })?;
    }
    let whole = window(of_volume, volume.raster.box_sides(), &Stack::plain(1));
    whole
        .and_then(|window| volume.cropped(window).into_picture())
        .map_err(|fault| Error::Data(format!("{}: {}", paths[0].display(), fault.0)))
}

/// Reads a map of variances, which is never scaled by its own type.
pub fn read_variance(path: &Path, selection: &Selection) -> Result<Array> {
    source::read(path, "variance", |source| parse_variance(source, selection))
}

/// Whether a file in a folder is meant as an image or an array, even if it is damaged.
pub fn looks_readable(path: &Path) -> bool {
    // macOS keeps the attributes of `a.png` in `._a.png`.
    if path.file_name().is_some_and(|name| name.as_encoded_bytes().starts_with(b"._")) {
        return false;
    }
    // A link to nothing is an input that fails, and an archive is too slow to look into.
    match path.extension().is_some_and(|ending| ending.eq_ignore_ascii_case("gz")) {
        true => return has_image_extension(&path.with_extension("")),
        false if !path.is_file() => return source::is_zarr(path) || !path.exists() && has_image_extension(path),
        false => {}
    }
    let has_signature = |format| match format {
        Format::Photo(_) | Format::Jpeg | Format::Npy | Format::Fits | Format::Tiff => true,
        // Folders of images often hold archives and HDF5 files of other things.
        Format::Instrument(format) => format != Instrument::Hdf5,
        Format::Text | Format::Zip => false,
    };
    has_image_extension(path) || source::read(path, "", Source::format).is_ok_and(has_signature)
}

fn has_image_extension(path: &Path) -> bool {
    path.extension().is_some_and(|extension| EXTENSIONS.iter().any(|known| extension.eq_ignore_ascii_case(known)))
}

/// A file, opened as far as its pages.
enum Container {
    Tiff(tiff::Pages),
    Fits(Box<fits::Cube>),
    Photo(image::ImageFormat),
    Jpeg,
    Npy,
    Text,
    Array(Box<Dataset>),
}

impl Container {
    fn open(source: &mut Source, selection: &Selection) -> Parsed<Self> {
        let format = source.format()?;
        require!(format == Format::Fits || selection.hdu.is_none(), "--hdu is for FITS files, and this is none");
        let has_several =
            matches!(format, Format::Zip | Format::Instrument(Instrument::Hdf5 | Instrument::Nd2 | Instrument::Zarr));
        require!(
            has_several || selection.dataset.is_none(),
            "--dataset is for HDF5, .npz, Zarr and ND2, and this is none"
        );
        if format == Format::Zip {
            *source = npz::unpack(source, selection.dataset.as_deref())?;
        }
        Ok(match format {
            Format::Tiff => Self::Tiff(tiff::Pages::read(source, selection)?),
            Format::Fits => Self::Fits(Box::new(fits::Cube::read(source, selection.hdu.as_deref())?)),
            Format::Photo(format) => Self::Photo(format),
            Format::Jpeg => Self::Jpeg,
            Format::Npy | Format::Zip if selection.is_series => {
                let film = Npy::open(source)?.into_film(selection)?;
                source.reader.rewind()?;
                film.map_or(Self::Npy, |film| Self::Array(Box::new(film)))
            }
            Format::Npy | Format::Zip => Self::Npy,
            Format::Instrument(format) => Self::Array(Box::new(Dataset::open(source, format, selection)?)),
            Format::Text => Self::Text,
        })
    }

    fn stack(&self) -> Stack {
        match self {
            Self::Tiff(pages) => pages.stack(),
            Self::Fits(cube) => cube.stack(),
            Self::Array(dataset) => dataset.stack(),
            Self::Photo(_) | Self::Jpeg | Self::Npy | Self::Text => Stack::plain(1),
        }
    }
}

/// The selected part of a file.
struct Selected {
    raster: Raster,
    header: Option<fits::Header>,
    had_channels: bool,
    has_colours: bool,
    window: Window,
}

fn decode_selected(source: &mut Source, wanted: Wanted, selection: &Selection) -> Parsed<Selected> {
    let container = Container::open(source, selection)?;
    let stack = container.stack();
    let pages = stack.pages_of(selection)?;
    let (mut header, mut read) = (None, None);
    let mut raster = match container {
        Container::Tiff(file) => file.decode(source, &pages)?,
        Container::Fits(cube) => {
            let mut raster = cube.decode(source, &pages)?;
            (header, raster.kind) = (Some(cube.header(&pages)?), FileKind::Fits);
            raster
        }
        Container::Photo(format) => photo::decode(source, format)?,
        Container::Jpeg => jpeg::decode(source)?,
        Container::Npy => Npy::open(source)?.into_raster(selection.joining)?,
        Container::Text => {
            let mut raster = Table::read(source, wanted, |value| value as f32)?.into_raster(wanted)?;
            raster.kind = FileKind::Text;
            raster
        }
        Container::Array(dataset) => {
            let [height, width] = dataset.sides();
            dataset.decode(source, &pages, read.insert(window(selection, [pages.len(), height, width], &stack)?))?
        }
    };
    raster.notes.extend(stack.note(selection));
    let (has_planes, has_colours) = (stack.len(Axis::Channel) > 1, raster.channels() > 1);
    if let Some(channel) = selection.channel.filter(|_| has_colours && !has_planes) {
        require!(channel.get() <= raster.channels(), "the file has only {} channels", raster.channels());
        raster.take_colour(channel.get() - 1);
    }
    let selected =
        Selected { raster, header, had_channels: has_planes || has_colours, has_colours, window: Window::default() };
    Ok(match read {
        Some(window) => Selected { window, ..selected },
        None => {
            let window = window(selection, selected.raster.box_sides(), &stack)?;
            selected.cropped(window)
        }
    })
}

pub(super) fn decode(source: &mut Source, wanted: Wanted, selection: &Selection) -> Parsed<Raster> {
    Ok(decode_selected(source, wanted, selection)?.raster)
}

pub fn parse_picture(source: &mut Source, selection: &Selection) -> Parsed<Picture> {
    decode_selected(source, Wanted::Picture, selection)?.into_picture()
}

impl Selected {
    fn cropped(mut self, window: Window) -> Self {
        if !window.is_all() {
            self.raster.crop(&window);
            self.header.iter_mut().for_each(|header| header.crop(&window));
        }
        Self { window, ..self }
    }

    fn into_picture(self) -> Parsed<Picture> {
        let Self { mut raster, header, had_channels, has_colours, window } = self;
        if raster.slices > 1 {
            require!(raster.is_grey(), "a volume is grey, but its slices are in colour; choose a --channel");
            require!(
                raster.shape[1] >= LEAST_VOLUME_SIDE,
                "a volume is grey, and at least {LEAST_VOLUME_SIDE} pixels wide"
            );
            if raster.channels() > 1 {
                raster.take_colour(0);
            }
        }
        let channels = raster.channels();
        let shape = if raster.slices > 1 { raster.sides() } else { raster.shape.clone() };
        let Raster {
            mut values, opacity, stored_as, full_scale, sampling, annotations, mut notes, kind, seconds, ..
        } = raster;
        let original = Some(Original { kind, stored_as, full_scale, has_colours, window, seconds });
        for (pixel, _) in values.chunks_exact_mut(channels).zip(&opacity).filter(|(_, opacity)| **opacity == 0) {
            pixel.fill(f32::NAN);
        }
        let translucent = opacity.iter().filter(|opacity| (1..255).contains(*opacity)).count();
        if translucent > 0 {
            notes.push(format!(
                "{translucent} partly transparent pixels count as observed; only full transparency is a hole"
            ));
        }
        if stored_as == SampleType::DOUBLE && values.iter().all(|value| *value == 0.0) {
            notes.push("every value is 0, or too small for single precision; if so, rescale the data".into());
        }
        let (array, depth) = (Array::new(&shape, values)?, stored_as.depth());
        Ok(Picture { array, depth, full_scale, header, sampling, annotations, original, had_channels, notes })
    }
}

pub fn parse_variance(source: &mut Source, selection: &Selection) -> Parsed<Array> {
    Ok(parse_picture(source, selection)?.in_units(Units::Raw).array)
}

/// A stack is a PSF with three axes, whatever the selection.
pub fn parse_psf(source: &mut Source, selection: &Selection) -> Parsed<Kernel> {
    let joining = match selection.joining {
        Joining::Never | Joining::WhereDeep => Joining::WhereDeep,
        Joining::Always => Joining::Always,
    };
    let raster = decode(source, Wanted::Grid, &Selection { joining, ..selection.clone() })?;
    let channels = raster.channels();
    let mut weights: Vec<f32> =
        raster.values.chunks_exact(channels).map(|pixel| pixel.iter().sum::<f32>() / channels as f32).collect();
    // A kernel painted on a transparent layer is as bright as it looks on black.
    if raster.opacity.iter().any(|&opacity| opacity > 0) {
        weights.iter_mut().zip(&raster.opacity).for_each(|(weight, &opacity)| *weight *= f32::from(opacity) / 255.0);
    }
    if channels == 3 {
        require_one_kernel(&raster.values)?;
    }
    Ok(Kernel {
        weights: Array::new(&raster.sides(), weights)?,
        sampling: raster.sampling,
        is_tinted: !raster.is_grey(),
    })
}

/// Refuses colour channels that differ by more than a tint, as they do in a false-colour plot.
fn require_one_kernel(values: &[f32]) -> Parsed<()> {
    let mass = |channel: usize| values.iter().skip(channel).step_by(3).map(|&value| f64::from(value)).sum::<f64>();
    let masses = [mass(0), mass(1), mass(2)];
    let total: f64 = masses.iter().sum();
    let mut misfit = 0.0;
    for pixel in values.chunks_exact(3) {
        let sum = f64::from(pixel.iter().sum::<f32>());
        misfit += (0..3).map(|channel| (f64::from(pixel[channel]) - sum * masses[channel] / total).abs()).sum::<f64>();
    }
    if misfit > 0.1 * total.abs() {
        refuse!("its colour channels are different kernels; save one grey kernel, without a colour map");
    }
    Ok(())
}
