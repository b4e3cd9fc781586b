//! Decides whether a scene is a field of points, and puts its maps together.

use super::background::Ladder;
use super::cluster::Members;
use super::fit;
use super::plane::Plane;
use super::scales::{self, POINT_SCALE};
use super::scene::{Field, Finding, Scene};
use super::screen::Glance;
use super::shape::Shape;
use super::sources::Sources;
use super::stars;
use super::torus::Torus;

/// What the fit leaves may pass the matched filter so many times more strongly than noise.
const MOST_SPREAD: f64 = 3.0;
/// The stars must save so many times the χ² that all other detail does.
const LEAST_DOMINANCE: f64 = 4.0;
/// The chroma that an unfitted pixel may have, relative to its luminance.
const CHROMA_SHARE: f64 = 0.5;
/// The image must reach more than so many widths either way from its middle.
const LEAST_SKY: f64 = 1.0;

pub(crate) fn find(scene: &Scene) -> Finding {
    let is_signal = scene.space.dimensions() == 1;
    if scene.space.sides[0] > 1 || ![1, 3].contains(&scene.space.channels) || (is_signal && scene.psf.height > 1) {
        return Finding::None;
    }
    let shape = Shape::new(scene.psf, is_signal);
    // A point shows only by the sky round it.
    if (0..2).any(|axis| scene.space.sides[1 + axis] as isize <= 2 * shape.reach(LEAST_SKY)[axis]) {
        return Finding::None;
    }
    let glance = Glance::new(scene, &shape);
    if !glance.is_promising && glance.bright.is_empty() {
        return Finding::None;
    }
    let torus = Torus::new(scene, shape);
    let ladder = Ladder::new(&torus);
    let width = torus.image[1];
    let blank = || Plane::new(scene, 0, &torus, &ladder, |pixel| glance.background(pixel / width, pixel % width));
    let mut luminance = blank();
    let (members, sources) = fit::luminance(&mut luminance, &ladder);

    let other_detail = luminance.background.detail + sources.energy(&luminance, false);
    let is_of_stars =
        !sources.are_mostly_extended() && sources.energy(&luminance, true) > LEAST_DOMINANCE * other_detail;
    if is_of_stars && let Some(field) = assemble(scene, &luminance, &ladder, &members, &sources) {
        return Finding::Field(field);
    }
    // Small blobs pass for points at a glance.
    let count = glance.bright.iter().filter(|&&place| sources.has_star_at(&luminance, place)).count();
    if 2 * count <= glance.bright.len() {
        return Finding::None;
    }
    drop(luminance);
    Finding::Mixed(count, stars::fit(scene, blank(), &ladder, &glance.points))
}

fn assemble(scene: &Scene, luminance: &Plane, ladder: &Ladder, members: &Members, sources: &Sources) -> Option<Field> {
    let torus = luminance.torus;
    let zeros = vec![0.0; torus.with_margins().count() * scene.space.channels];
    let mut field = Field {
        margin: [0, torus.margin[0], torus.margin[1]],
        background: zeros.clone(),
        points: zeros.clone(),
        scales: zeros,
    };
    let sizes = scales::sizes(luminance, members, sources);
    add_channel(&mut field, scene, 0, luminance, ladder, &sizes)?;
    for channel in 1..scene.space.channels {
        let (chroma, errors) = fit::chroma(scene, channel, luminance, ladder);
        let size = |at: usize| match members.get(&at) {
            Some(_) => chroma.points[at].hypot(errors[at]),
            None => CHROMA_SHARE * sizes[at],
        };
        let sizes: Vec<f64> = (0..torus.len()).map(size).collect();
        add_channel(&mut field, scene, channel, &chroma, ladder, &sizes)?;
    }
    let is_finite = [&field.background, &field.points, &field.scales].into_iter().flatten().all(|v| v.is_finite());
    is_finite.then_some(field)
}

/// `None` if the plane holds too much that its fit does not explain.
fn add_channel(
    field: &mut Field,
    scene: &Scene,
    channel: usize,
    plane: &Plane,
    ladder: &Ladder,
    sizes: &[f64],
) -> Option<()> {
    let significances = plane.significances();
    if plane.spread(&significances) > MOST_SPREAD {
        return None;
    }
    let floor = scales::floor(plane, ladder, &significances);
    for (pixel, at) in plane.torus.with_margins().enumerate() {
        let first = pixel * scene.space.channels;
        field.scales[first + channel] = ((POINT_SCALE * sizes[at]).hypot(floor[at]) as f32).max(f32::MIN_POSITIVE);
        // The basis is orthonormal, so the same shares lead back.
        for (colour, &share) in scene.mixing(channel).iter().enumerate() {
            field.background[first + colour] += share * plane.background.values[at] as f32;
            field.points[first + colour] += share * plane.points[at] as f32;
        }
    }
    Some(())
}
