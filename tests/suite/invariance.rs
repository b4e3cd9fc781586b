//! Flips, transposes, scalings, offsets and file layouts, composed at random, change the maps as they change the data.

use std::io::Write;

use hld_gpu::{Array, Boundary, Psf};
use npyz::WriterBuilder;
use rand::rngs::ChaCha8Rng;
use rand::{RngExt, SeedableRng};
use tiff::encoder::{TiffEncoder, colortype::Gray64Float};

use crate::common::Scratch;
use crate::library::{camera, degrade, image, mean};

const SIDES: [usize; 2] = [28, 36];

#[derive(Clone, Copy, Debug, Default)]
struct Change {
    flips: [bool; 2],
    transposes: bool,
    scale: f64,
    offset: f64,
    layout: usize,
}

impl Change {
    /// The sides of an array after the change, and for each of its values the index before it.
    fn sources(self, [height, width]: [usize; 2]) -> ([usize; 2], Vec<usize>) {
        let sides = if self.transposes { [width, height] } else { [height, width] };
        let source = |at: usize| {
            let (y, x) = if self.transposes { (at % height, at / height) } else { (at / width, at % width) };
            (if self.flips[0] { height - 1 - y } else { y }) * width + if self.flips[1] { width - 1 - x } else { x }
        };
        (sides, (0..height * width).map(source).collect())
    }

    fn file(self, array: &Array) -> Vec<u8> {
        let ([height, width], sources) = self.sources([array.shape()[0], array.shape()[1]]);
        let values: Vec<f64> =
            sources.iter().map(|&at| self.scale * (f64::from(array.values()[at]) + self.offset)).collect();
        let mut file = std::io::Cursor::new(Vec::new());
        match self.layout {
            0 => {
                let options = npyz::WriteOptions::new().default_dtype().order(npyz::Order::Fortran);
                let mut writer = options.shape(&[height as u64, width as u64]).writer(&mut file).begin_nd().unwrap();
                writer.extend((0..values.len()).map(|at| values[at % height * width + at / height])).unwrap();
                writer.finish().unwrap();
            }
            1 => TiffEncoder::new(&mut file)
                .unwrap()
                .write_image::<Gray64Float>(width as u32, height as u32, &values)
                .unwrap(),
            2 => {
                let cards = [
                    "SIMPLE  = T".into(),
                    "BITPIX  = -64".into(),
                    "NAXIS   = 2".into(),
                    format!("NAXIS1  = {width}"),
                    format!("NAXIS2  = {height}"),
                    "END".into(),
                ];
                write!(file, "{:2880}", cards.map(|card| format!("{card:80}")).concat()).unwrap();
                values.iter().for_each(|value| file.write_all(&value.to_be_bytes()).unwrap());
            }
            _ => values.chunks(width).for_each(|row| {
                writeln!(file, "{}", row.iter().map(|value| format!("{value:e}")).collect::<Vec<_>>().join(","))
                    .unwrap();
            }),
        }
        file.into_inner()
    }
}

#[test]
fn a_change_of_the_data_is_the_same_change_of_the_maps() {
    let (scratch, mut random) = (Scratch::new(), ChaCha8Rng::seed_from_u64(0));
    let (square, kernel) =
        (camera(110, 230, SIDES[1]), image(3, 5, |y, x| (1 + y * x + 3 * usize::from((y, x) == (1, 2))) as f32));
    let truth = image(SIDES[0], SIDES[1], |y, x| square.values()[y * SIDES[1] + x]);
    for (command, psf, missing) in
        [("inpaint data", None, 0.2), ("deconvolve data --psf kernel", Some(Psf::new(&kernel).unwrap()), 0.0)]
    {
        let data = degrade(&truth, 0.03, missing, psf.as_ref(), Boundary::Unknown);
        // The mean and the deviation, changed back.
        let maps = |change: Change| {
            scratch.write("data", change.file(&data));
            scratch.write("kernel", Change { scale: 1.0, offset: 0.0, ..change }.file(&kernel));
            scratch.run(&format!("{command} --backend cpu --out out --force")).succeeds();
            [("mean", change.offset), ("std", 0.0)].map(|(name, offset)| {
                let (mut back, map) = (vec![0.0; data.values().len()], scratch.npy(&format!("out/{name}.npy")).1);
                change
                    .sources(SIDES)
                    .1
                    .into_iter()
                    .zip(map)
                    .for_each(|(at, value)| back[at] = (f64::from(value) / change.scale - offset) as f32);
                back
            })
        };
        let [plain_mean, plain_std] = maps(Change { scale: 1.0, ..Change::default() });
        for layout in 0..4 {
            let (scale, offset) = (10f64.powf(random.random_range(-25.0..25.0)), random.random_range(-300.0..300.0));
            let change = Change { flips: random.random(), transposes: random.random(), scale, offset, layout };
            let [own_mean, own_std] = maps(change);
            let rms = |of: &dyn Fn(usize) -> f32| mean((0..own_mean.len()).map(|at| of(at).powi(2))).sqrt();
            let (moved, widened) = (
                rms(&|at| (own_mean[at] - plain_mean[at]) / plain_std[at]),
                rms(&|at| (own_std[at] / plain_std[at]).ln()),
            );
            // Each run has a Monte Carlo error of 0.1 deviations. The grids of the bases and of the guide's patches do not
            // turn with the data, and may add as much again to each. A misread file or PSF gives over 1.
            assert!(moved < 0.2 * 2f64.sqrt() && widened < 0.2, "{command}, {change:?}: {moved} {widened}");
        }
    }
}
