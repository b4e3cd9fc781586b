//! Small problems that between them reach every kernel.

use serde_json::{Value, json};

use super::normals;
use crate::backend::patch::Patch;
use crate::engine::chain::Chain;
use crate::fit::model::FittedModel;
use crate::model::space;
use crate::model::target::Target;
use crate::scheme::Scheme;
use crate::{Array, Matrix, Problem, Psf, Settings};

pub struct Case {
    pub name: String,
    pub problem: Problem,
    pub settings: Settings,
    pub posterior: FittedModel,
    pub scheme: Scheme,
}

impl Case {
    /// `changes` are settings, over a fixed noise and prior.
    pub fn new(problem: Problem, changes: Value) -> Self {
        let mut settings = json!({"beta": 7.0, "lambda": 0.1, "lambda_ratio": 1.3, "shifts": 2});
        settings.as_object_mut().unwrap().extend(changes.as_object().unwrap().clone());
        let settings: Settings = serde_json::from_value(settings).unwrap();
        let lambdas = |target: &Target| target.prior.bands.lambdas(settings.lambda.unwrap(), settings.lambda_ratio);
        let posterior = FittedModel::with_lambdas(&problem, &settings, 2, lambdas).unwrap();
        let scheme = Scheme::new(posterior.target(), &settings, 10.0).unwrap();
        Self { name: format!("{problem:?} {changes}"), problem, settings, posterior, scheme }
    }

    pub fn centred(self) -> Self {
        Self { posterior: self.posterior.centred_on(|values| normals(values, 8)).unwrap(), ..self }
    }

    pub fn target(&self) -> &Target {
        self.posterior.target()
    }

    /// With the slices of a volume one below the other.
    pub fn grid(&self) -> (usize, usize) {
        let [_, height, width] = space::sheet(self.target().layout.grid);
        (height, width)
    }

    /// The first and the last patch of the last shift.
    pub fn patches(&self) -> [Patch; 2] {
        let target = self.target();
        let keys = target.patches(target.prior.shifts.len() - 1, &target.space.whole());
        [keys[0], keys[keys.len() - 1]].map(|key| self.posterior.build(key))
    }
}

/// Noise, with scattered holes and one solid one.
pub fn image(shape: &[usize]) -> Array {
    let mut values = normals(shape.iter().product(), 1);
    let (width, channels) = (shape[shape.len().min(2) - 1], shape.get(2).copied().unwrap_or(1));
    for (index, value) in values.iter_mut().enumerate() {
        let (y, x) = (index / channels / width, index / channels % width);
        if index % 53 == 7 || (y < 9 && (width / 2..width / 2 + 9).contains(&x)) {
            *value = f32::NAN;
        }
    }
    Array::new(shape, values).unwrap()
}

/// A skewed kernel that is no outer product.
pub fn psf(shape: &[usize]) -> Psf {
    Psf::new(&Array::new(shape, normals(shape.iter().product(), 2).iter().map(|v| v * v).collect()).unwrap()).unwrap()
}

/// A skewed kernel that is an outer product.
pub fn separable_psf(height: usize, width: usize) -> Psf {
    let (down, across) = (normals(height, 5), normals(width, 6));
    let weights = down.iter().flat_map(|y| across.iter().map(move |x| (x * y).powi(2))).collect();
    Psf::new(&Array::new(&[height, width], weights).unwrap()).unwrap()
}

pub fn inpaint(shape: &[usize]) -> Problem {
    Problem::inpaint(image(shape)).unwrap()
}

pub fn deconvolve(shape: &[usize], psf: &Psf) -> Problem {
    Problem::deconvolve(image(shape), psf).unwrap()
}

pub fn volume(shape: &[usize; 3], psf: Option<&Psf>) -> Problem {
    let mut values = normals(shape.iter().product(), 1);
    values.iter_mut().step_by(23).for_each(|value| *value = f32::NAN);
    let volume = Array::new(shape, values).unwrap();
    psf.map_or_else(|| Problem::inpaint_volume(volume.clone()), |psf| Problem::deconvolve_volume(volume.clone(), psf))
        .unwrap()
}

pub fn weighted(problem: Problem) -> Problem {
    let variances = normals(problem.observed.values().len(), 7).iter().map(|v| 0.2 * v.exp()).collect();
    let variances = Array::new(problem.shape(), variances).unwrap();
    problem.with_variance(variances).unwrap()
}

/// Its response is 0 or 1, which suits every loss.
pub fn regress(rows: usize, predictors: usize) -> Problem {
    let response = normals(rows, 4).iter().map(|&v| f32::from(v > 0.0)).collect();
    let design = Array::new(&[rows, predictors], normals(rows * predictors, 3)).unwrap();
    Problem::regress(design, Array::new(&[rows], response).unwrap()).unwrap()
}

/// A third of it is not measured.
pub fn fourier(shape: &[usize]) -> Problem {
    let mut parts = normals(2 * shape.iter().product::<usize>(), 1);
    parts.iter_mut().step_by(6).for_each(|part| *part = f32::NAN);
    Problem::fourier(Array::new(&[shape, &[2]].concat(), parts).unwrap()).unwrap()
}

/// Of a matrix in which about this `share` of the entries are not 0. One datum is not measured.
pub fn sensed(rows: usize, shape: &[usize], share: f32) -> Problem {
    let columns: usize = shape.iter().product();
    let size = (share * columns as f32).sqrt().recip();
    let entry = |(value, key): (f32, f32)| if (1e3 * key).abs().fract() < share { size * value } else { 0.0 };
    let entries = normals(rows * columns, 3).into_iter().zip(normals(rows * columns, 5)).map(entry).collect();
    let mut data = normals(rows, 4);
    data[1] = f32::NAN;
    let matrix = Matrix::dense(&Array::new(&[rows, columns], entries).unwrap()).unwrap();
    Problem::reconstruct(matrix, Array::new(&[rows], data).unwrap(), shape).unwrap()
}

/// One blur in depth times one of each slice, neither symmetric.
pub fn separable_volume_psf() -> Psf {
    let flat = separable_psf(3, 4);
    let weights = [1.0, 5.0, 2.0].iter().flat_map(|slice| flat.weights.iter().map(move |weight| slice * weight));
    Psf::computed([3, flat.height, flat.width], weights.collect())
}

/// Cases whose steps are accepted or rejected.
pub fn adjusted() -> Vec<Case> {
    let grouped = || regress(30, 70).with_groups(&(0..70).map(|i| i * i % 11).collect::<Vec<_>>()).unwrap();
    let counts = json!({"loss": "poisson", "gain": 0.5, "offset": -2.0, "read_noise": 0.0, "sampler": "hld"});
    let test = |(problem, mut changes): (Problem, Value)| {
        changes["metropolis"] = true.into();
        Case::new(problem, changes)
    };
    [
        (inpaint(&[20, 21]), json!({"wavelets": ["haar", "dct8"], "saturation": 1.0, "positive": true})),
        (inpaint(&[20, 21]), counts),
        (inpaint(&[20, 21, 3]), json!({"prior": "group", "loss": "huber"})),
        (deconvolve(&[9, 11], &psf(&[4, 3])), json!({"levels": 2, "positive": true})),
        (deconvolve(&[13, 15], &psf(&[14, 13])), json!({"levels": 0, "boundary": "periodic"})),
        (fourier(&[6, 10]), json!({"levels": 2})),
        (sensed(40, &[7, 9], 0.3), json!({"levels": 2, "sampler": "hld"})),
        (regress(300, 3).with_intercept().unwrap(), json!({"loss": "logistic", "beta": 1.0})),
        (grouped(), json!({"sampler": "hld"})),
    ]
    .map(test)
    .into()
}

pub fn all() -> Vec<Case> {
    let grouped = || regress(30, 70).with_groups(&(0..70).map(|i| i * i % 11).collect::<Vec<_>>()).unwrap();
    let gaussian = Psf::gaussian(0.7).unwrap();
    let periodic = |levels: u32| json!({"boundary": "periodic", "levels": levels});
    let mut cases = vec![
        (inpaint(&[40, 37]), json!({})),
        (inpaint(&[40, 37]), json!({"sampler": "hld", "levels": 4})),
        (inpaint(&[40, 37]), json!({"sampler": "hld", "step": 0.02, "levels": 4})),
        (inpaint(&[40, 37]), json!({"step": 0.9, "loss": "huber"})),
        (inpaint(&[40, 37]), json!({"sampler": "gibbs", "levels": 3})),
        (inpaint(&[36, 40]), json!({"sampler": "myula", "levels": 2, "boundary": "periodic"})),
        (inpaint(&[40, 37]), json!({"sampler": "pgld", "levels": 1})),
        (inpaint(&[20, 21, 3]), json!({})),
        (inpaint(&[20, 21, 3]), json!({"prior": "group"})),
        (inpaint(&[13, 18, 3]), json!({"wavelet": "db2", "levels": 2})),
        (inpaint(&[16, 24]), json!({"wavelet": "db4", "levels": 3, "boundary": "periodic", "sampler": "gibbs"})),
        (inpaint(&[9, 11, 3]), json!({"levels": 0, "loss": "huber"})),
        (inpaint(&[101]), json!({"wavelet": "sym4", "sampler": "hld"})),
        (deconvolve(&[17, 70], &gaussian), json!({"wavelet": "sym4", "levels": 1})),
        (deconvolve(&[17, 19], &psf(&[4, 3])), json!({"levels": 2})),
        (deconvolve(&[12, 20, 3], &psf(&[3, 2])), json!({"levels": 2, "sampler": "gibbs", "boundary": "periodic"})),
        (deconvolve(&[20, 27], &psf(&[14, 13])), json!({"levels": 2})),
        // By FFT on the CPU, and directly on a GPU.
        (deconvolve(&[19, 30], &psf(&[7, 6])), json!({"levels": 2})),
        (deconvolve(&[13, 31], &psf(&[14, 13])), periodic(0)),
        (
            Problem::deconvolve(Array::new(&[12, 10, 3], normals(360, 1)).unwrap(), &psf(&[14, 13])).unwrap(),
            periodic(1),
        ),
        // Lines too long for one workgroup, across and down.
        (deconvolve(&[2100], &psf(&[170])), periodic(2)),
        (deconvolve(&[1030, 2], &psf(&[90, 2])), periodic(1)),
        (inpaint(&[40, 37]), json!({"wavelets": ["haar", "dct8"]})),
        (inpaint(&[20, 21, 3]), json!({"wavelets": ["dct32"], "sampler": "gibbs"})),
        (inpaint(&[20, 21, 3]), json!({"wavelets": ["dct4"], "prior": "group", "levels": 3})),
        (inpaint(&[40, 37]), json!({"wavelets": ["dct4", "dct16"], "sampler": "hld"})),
        (inpaint(&[101]), json!({"wavelets": ["dct32"]})),
        (inpaint(&[9, 11, 3]), json!({"wavelets": ["db2", "dct4"], "levels": 2, "boundary": "periodic"})),
        (deconvolve(&[17, 19], &psf(&[4, 3])), json!({"wavelets": ["dct16"], "levels": 5})),
        // Several tiles, of which the grid's edge cuts some.
        (deconvolve(&[35, 40, 3], &separable_psf(4, 5)), json!({"levels": 3, "loss": "huber"})),
        (deconvolve(&[40, 36], &separable_psf(5, 2)), json!({"wavelets": ["dct8", "haar"], "levels": 4})),
        // Too wide to share a workgroup with the analysis, and too wide for one of its own.
        (deconvolve(&[8, 66], &separable_psf(2, 50)), periodic(1)),
        (deconvolve(&[4, 104], &separable_psf(2, 100)), periodic(2)),
        // More levels than a tile has.
        (deconvolve(&[64, 64], &psf(&[2, 3])), json!({"wavelets": ["dct8"], "levels": 6, "boundary": "periodic"})),
        (deconvolve(&[14, 16], &psf(&[14, 13])), json!({"levels": 1, "sampler": "gibbs", "boundary": "periodic"})),
        (deconvolve(&[200], &psf(&[170])), periodic(2)),
        (deconvolve(&[37], &psf(&[3])), json!({"wavelets": ["dct4"], "levels": 3})),
        (weighted(inpaint(&[40, 37])), json!({"beta": null, "wavelets": ["haar", "dct8"], "loss": "huber"})),
        (weighted(inpaint(&[20, 21, 3])), json!({"beta": null, "sampler": "gibbs"})),
        (weighted(deconvolve(&[17, 19], &psf(&[4, 3]))), json!({"beta": null, "levels": 2, "saturation": 0.8})),
        (inpaint(&[40, 37]), json!({"saturation": 1.0, "positive": true})),
        (inpaint(&[20, 21, 3]), json!({"loss": "poisson", "gain": 0.5, "offset": -2.0, "read_noise": 0.0})),
        (deconvolve(&[20, 27], &psf(&[14, 13])), json!({"levels": 2, "positive": true})),
        (volume(&[5, 6, 9], None), json!({"wavelets": ["haar", "dct4"], "levels": 2})),
        // The CPU's FFT covers only some of the slices.
        (volume(&[5, 7, 6], Some(&psf(&[3, 2, 3]))), json!({"levels": 3})),
        (volume(&[5, 7, 6], Some(&separable_volume_psf())), json!({"levels": 2})),
        (volume(&[3, 4, 5], Some(&psf(&[2, 3, 2]))), json!({"levels": 0, "sampler": "gibbs", "boundary": "periodic"})),
        (fourier(&[13, 18]), json!({"levels": 2})),
        (fourier(&[8, 7]), json!({"wavelets": ["dct4"], "levels": 3, "loss": "huber", "positive": true})),
        (fourier(&[37]), json!({"levels": 0, "sampler": "hld"})),
        (sensed(150, &[9, 11], 0.1), json!({"wavelets": ["haar", "dct4"], "levels": 2})),
        // Its columns take two dispatches.
        (sensed(4200, &[5], 1.0), json!({"levels": 1, "loss": "huber", "beta": 0.01})),
        (Chain::Coils([5, 6]).problem(&[]).unwrap(), json!({"levels": 2})),
        (Chain::Frames.problem(&[7, 10, 3]).unwrap(), json!({"levels": 1, "loss": "huber"})),
        (Chain::Rays.problem(&[9, 9]).unwrap(), json!({"levels": 2, "beta": 0.5})),
        (regress(50, 7), json!({"sampler": "gibbs"})),
        (regress(4200, 3), json!({"loss": "logistic", "beta": 1.0})),
        (regress(20, 90), json!({"loss": "huber"})),
        (regress(12, 7).with_intercept().unwrap(), json!({})),
    ];
    cases.extend(["hld-kinetic", "hld", "gibbs"].map(|sampler| (grouped(), json!({"sampler": sampler}))));
    let centred = [
        (deconvolve(&[17, 19], &gaussian), json!({"levels": 0})),
        (inpaint(&[40, 37]), json!({"wavelets": ["haar", "dct8"]})),
        (inpaint(&[20, 21, 3]), json!({})),
    ];
    let cases = cases.into_iter().map(|(problem, changes)| Case::new(problem, changes));
    cases.chain(centred.map(|(problem, changes)| Case::new(problem, changes).centred())).collect()
}
