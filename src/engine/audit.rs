//! `hld-gpu devices --check`: every kernel against its twin, and the rates of a device.

use serde::Serialize;

use super::chain::Chain;
use super::checked::cause_of;
use super::family::{Family, Image, Operator};
use super::timing;
use super::twins::Subject;
use crate::api::failure::Result;
use crate::backend::cpu::device::Cpu;
use crate::backend::device::Device;
use crate::backend::gpu::device::Gpu;
use crate::backend::operator::Term;
use crate::numerics::linalg::normals;
use crate::numerics::simd::{self, Level};
use crate::scheme::TransitionPolicy;
use crate::{Adapter, Array, Loss, Psf, Sampler, Wavelet};

/// The least that each rate is timed for.
const SECONDS: f64 = 0.2;

#[derive(Serialize)]
pub(crate) struct CpuAudit {
    pub name: &'static str,
    pub threads: usize,
    pub rates: Vec<Rate>,
}

#[derive(Serialize)]
pub(crate) struct GpuAudit {
    #[serde(flatten)]
    pub adapter: Adapter,
    pub driver: String,
    pub subgroups: bool,
    /// Why it could not be opened.
    pub error: Option<String>,
    pub checks: Vec<Check>,
    pub rates: Vec<Rate>,
}

#[derive(Serialize)]
pub(crate) struct Check {
    pub kernels: String,
    /// The difference from the CPU as a share of what is allowed, if it passed.
    pub difference: Option<f64>,
    pub error: Option<String>,
    /// It failed, but a run would go on without subgroups.
    pub passes_without_subgroups: bool,
}

#[derive(Serialize)]
pub(crate) struct Rate {
    pub problem: &'static str,
    /// `None` if the device failed.
    pub updates_per_second: Option<f64>,
}

impl GpuAudit {
    pub fn has_passed(&self) -> bool {
        self.error.is_none() && self.checks.iter().all(|check| check.error.is_none())
    }
}

pub(crate) fn of_cpu() -> Result<CpuAudit> {
    let level = Level::new();
    Ok(CpuAudit { name: simd::name(level), threads: rayon::current_num_threads(), rates: rates(&Cpu { level })? })
}

/// Each adapter in turn, as the iterator reaches it.
pub(crate) fn of_each_gpu() -> impl Iterator<Item = Result<GpuAudit>> {
    Gpu::open_each().map(|(adapter, opened)| match opened {
        Ok(gpu) => {
            let checked = of_gpu(&gpu, &subjects()?);
            Ok(GpuAudit { rates: rates(&gpu)?, ..checked })
        }
        Err(failure) => Ok(GpuAudit {
            adapter,
            driver: String::new(),
            subgroups: false,
            error: Some(failure.to_string()),
            checks: Vec::new(),
            rates: Vec::new(),
        }),
    })
}

/// Without its rates.
pub(super) fn of_gpu(gpu: &Gpu, subjects: &[Subject]) -> GpuAudit {
    let cpu = Cpu::new();
    let plain = std::cell::LazyCell::new(|| gpu.without_subgroups());
    let check = |subject: &Subject| {
        let outcome = subject.compare(gpu, &cpu);
        Check {
            kernels: subject.to_string(),
            difference: outcome.as_ref().ok().copied(),
            error: outcome.as_ref().err().map(cause_of),
            passes_without_subgroups: outcome.is_err()
                && plain.as_ref().is_some_and(|plain| subject.compare(plain, &cpu).is_ok()),
        }
    };
    GpuAudit {
        adapter: gpu.adapter.clone(),
        driver: gpu.driver(),
        subgroups: gpu.has_subgroups(),
        error: None,
        checks: subjects.iter().map(check).collect(),
        rates: Vec::new(),
    }
}

fn rates(device: &dyn Device) -> Result<Vec<Rate>> {
    let blurred = Image { grid: Some([256, 256]), ..grid(Wavelet::Haar, Operator::Blur(Psf::try_gaussian(1.5)?)) };
    let rate = |(problem, image)| Rate {
        problem,
        updates_per_second: timing::rate(device, &Family::usual(Some(image)), usize::MAX, SECONDS).ok(),
    };
    let tiles = |basis| Image::tiles(basis, 1);
    Ok([("haar tiles", tiles(Wavelet::Haar)), ("dct8 tiles", tiles(Wavelet::Dct8)), ("blur", blurred)].map(rate).into())
}

fn grid(basis: Wavelet, operator: Operator) -> Image {
    Image { grid: Some([32, 48]), depth: 1, channels: 1, bases: vec![basis], levels: 4, operator }
}

/// Between them they reach every kernel, though not with every combination of constants.
pub(super) fn subjects() -> Result<Vec<Subject>> {
    use Wavelet::{Db2, Dct4, Dct8, Dct16, Dct32, Haar, Sym4};
    let skewed = |height: usize, width: usize| -> Result<Operator> {
        let weights = normals(height * width, 2).into_iter().map(|value| value * value).collect();
        Ok(Operator::Blur(Psf::new(&Array::new(&[height, width], weights)?)?))
    };
    let (separable, direct, by_fft) = (Operator::Blur(Psf::try_gaussian(1.0)?), skewed(4, 3)?, skewed(14, 13)?);
    let usual = |image| Family::usual(Some(image));
    let (tiles, regression) = (usual(Image::tiles(Haar, 1)), Family::usual(None));

    let mut families = vec![tiles.clone(), regression.clone()];
    families
        .extend([Dct4, Dct8, Dct16, Dct32].map(|basis| Family { is_centred: true, ..usual(Image::tiles(basis, 1)) }));
    families.extend([Haar, Dct8].map(|basis| Family { is_centred: true, ..usual(Image::tiles(basis, 3)) }));
    let samplers = [Sampler::Hld, Sampler::Gibbs, Sampler::Myula, Sampler::Pgld];
    families.extend(samplers.map(|sampler| Family { sampler, ..tiles.clone() }));
    families.extend([
        Family { policy: TransitionPolicy::Plain, ..tiles.clone() },
        Family { policy: TransitionPolicy::Adjusted, ..tiles.clone() },
        Family { policy: TransitionPolicy::Adjusted, sampler: Sampler::Hld, is_grouped: true, ..regression.clone() },
        Family { loss: Loss::Poisson, ..tiles.clone() },
        Family { is_saturated: true, is_positive: true, ..tiles.clone() },
        Family { loss: Loss::Huber, ..tiles },
        Family { is_centred: true, is_positive: true, ..usual(Image { levels: 0, ..grid(Haar, separable.clone()) }) },
        Family { is_grouped: true, ..usual(Image::tiles(Haar, 3)) },
        usual(Image { channels: 3, ..grid(Db2, Operator::Identity) }),
        usual(grid(Haar, separable.clone())),
        usual(grid(Dct8, direct.clone())),
        usual(grid(Haar, by_fft.clone())),
        Family { sampler: Sampler::Gibbs, ..usual(grid(Haar, direct)) },
        usual(Image { depth: 4, grid: Some([16, 24]), levels: 2, ..grid(Haar, separable.clone()) }),
        usual(Image { depth: 4, grid: Some([16, 24]), levels: 2, ..grid(Haar, by_fft.clone()) }),
        // Too long for one pass of the FFT.
        usual(Image { grid: Some([1, 6336]), ..grid(Sym4, skewed(1, 170)?) }),
        usual(Image { grid: Some([1, 2112]), ..grid(Dct8, skewed(1, 5)?) }),
        usual(Image { channels: 3, levels: 0, ..grid(Haar, Operator::Identity) }),
        usual(grid(Haar, Operator::Custom)),
        usual(grid(Haar, Operator::Fourier([27, 40]))),
        usual(grid(Haar, Operator::Matrix)),
        usual(grid(Haar, Operator::Views(Chain::Coils([16, 48])))),
        usual(grid(Haar, Operator::Views(Chain::Frames))),
        usual(grid(Haar, Operator::Views(Chain::Rays))),
        Family { loss: Loss::Logistic, is_standardised: true, ..regression.clone() },
        Family { sampler: Sampler::Gibbs, is_grouped: true, ..regression },
    ]);

    let mut subjects: Vec<Subject> = families.into_iter().map(Subject::Chains).collect();
    let operators = [separable, by_fft.clone(), Operator::Fourier([27, 40]), Operator::Matrix];
    subjects.extend(operators.map(|operator| Subject::Operator(Image { levels: 0, ..grid(Haar, operator) })));
    subjects.extend([
        Subject::Term(usual(Image::tiles(Dct8, 1)), Term::Loss),
        Subject::Term(Family { is_grouped: true, ..usual(Image::tiles(Haar, 3)) }, Term::Loss),
        Subject::Term(usual(grid(Haar, by_fft.clone())), Term::Quadratic),
        Subject::Denoiser,
        Subject::Statistics,
    ]);

    Ok(subjects)
}
