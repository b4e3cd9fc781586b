//! Chooses anew the pixels of the points around one place.

use std::collections::BTreeMap;

use super::plane::Plane;
use super::shape::{Place, around, minus, plus};
use super::stepwise::{Prices, Role, Stepwise};

/// The χ² that a pixel must save. One star in a hundred then gains a pixel from the noise.
const PIXEL_COST: f64 = 11.0;
/// Pixels are first let in at this share of their cost, since a close pair pays only once both are there.
const TRIAL_SHARE: f64 = 0.1;
/// The prior deviation of a correction beside a core, relative to that core, and its factor for each further step.
const CORRECTION_SIZE: f64 = 0.1;
const CORRECTION_DECAY: f64 = 0.4;
/// Pixels that the data see less of take no part in corrections. Vast fluxes of either sign could cancel there.
const RINGING_VISIBILITY: f64 = 0.02;
/// Points within so many widths are chosen anew, and those within the next are refitted with them.
const CHOSEN_WIDTHS: f64 = 0.6;
const REFITTED_WIDTHS: f64 = 1.3;
/// A bound on the pixels that are chosen anew together. The brightest star between pixels takes about 50.
const MOST_PIXELS: usize = 100;
/// Each try lets the points spread by a pixel.
const TRIES: usize = 6;
/// There is another try if a new pixel saves so many times its cost.
const PULLING_COSTS: f64 = 2.0;
/// Another place for a core is noted if it is at least this likely.
const LEAST_ODDS: f64 = 0.02;

/// A pixel that takes part in a point.
#[derive(Clone)]
pub(super) struct Member {
    /// Whether it is a star of its own. If not, it corrects the shape of one that lies between pixels.
    pub is_core: bool,
    /// The indices where it might be instead, with their odds.
    pub rivals: Vec<(usize, f64)>,
}

/// By index on the torus.
pub(super) type Members = BTreeMap<usize, Member>;

/// What a fit must reach to be believed.
#[derive(Clone, Copy)]
pub(super) struct Bar {
    /// The factor on every deviation.
    pub spread: f64,
    /// The deviations of a lone point.
    pub detection: f64,
    /// Whether a star may take corrections, which can be negative.
    pub may_ring: bool,
}

/// Returns the indices that it has dealt with.
pub(super) fn revisit(plane: &mut Plane, members: &mut Members, centre: Place, bar: Bar) -> Vec<usize> {
    let mut own = Vec::new();
    for _ in 0..TRIES {
        let has_spread;
        (own, has_spread) = choose_anew(plane, members, centre, bar);
        if !has_spread {
            break;
        }
    }
    own
}

/// The places of the points within so many widths.
pub(super) fn near(plane: &Plane, points: &[f64], centre: Place, widths: f64) -> Vec<Place> {
    let shape = &plane.torus.shape;
    let places = around(centre, shape.reach(widths)).filter(|&place| points[plane.torus.index(place)] != 0.0);
    let mut near = Vec::new();
    places.filter(|&place| shape.distance(minus(place, centre)) <= widths).for_each(|p| add(plane, &mut near, p));
    near
}

/// Adds the `place`, unless no datum sees it or the list has it, perhaps by its index from the other way round the torus.
fn add(plane: &Plane, places: &mut Vec<Place>, place: Place) {
    let at = plane.torus.index(place);
    if plane.precisions[at] > 0.0 && places.iter().all(|&other| plane.torus.index(other) != at) {
        places.push(place);
    }
}

/// The places to choose from and their number, followed by those of the neighbouring points.
fn columns(plane: &Plane, centre: Place, bar: Bar) -> (Vec<Place>, usize) {
    let shape = &plane.torus.shape;
    let is_point = |place: &Place| plane.points[plane.torus.index(*place)] != 0.0;
    let mut places = Vec::new();
    add(plane, &mut places, centre);
    near(plane, &plane.points, centre, CHOSEN_WIDTHS).into_iter().for_each(|place| add(plane, &mut places, place));
    // A star is chosen as a whole. The brighter it is, the more pixels it can take.
    let most = ((plane.brightest(&places) / bar.spread).sqrt() as usize).min(MOST_PIXELS);
    let mut next = 0;
    while next < places.len() && places.len() < most {
        around(places[next], shape.unit()).filter(is_point).for_each(|place| add(plane, &mut places, place));
        next += 1;
    }
    let own = places.clone();
    own.iter().flat_map(|&place| around(place, shape.unit())).for_each(|place| add(plane, &mut places, place));
    // Under a wide PSF, the two stars of a pair are many pixels from their middle.
    let stride = shape.widths.map(|width| (width / 4.0).round() as isize);
    for step in around([0, 0], shape.unit()) {
        add(plane, &mut places, plus(centre, [step[0] * stride[0], step[1] * stride[1]]));
    }
    let open = places.len();
    let radius = own.iter().map(|&place| shape.distance(minus(place, centre))).fold(0.0, f64::max);
    for place in near(plane, &plane.points, centre, radius + REFITTED_WIDTHS) {
        add(plane, &mut places, place);
    }
    (places, open)
}

/// Also says whether the points are still spreading.
fn choose_anew(plane: &mut Plane, members: &mut Members, centre: Place, bar: Bar) -> (Vec<usize>, bool) {
    let (places, open) = columns(plane, centre, bar);
    let indices: Vec<usize> = places.iter().map(|&place| plane.torus.index(place)).collect();
    let mut fit = plane.local_problem(&places, bar.spread);
    for (j, &at) in indices.iter().enumerate().skip(open) {
        // This prior keeps a neighbour that the window barely sees from flying off.
        fit.keep(j, plane.points[at], plane.points[at].abs());
    }
    // A pixel that is mostly hidden needs a greater flux for the same effect, and those are rarer.
    let costs: Vec<f64> = (indices.iter().enumerate())
        .map(|(j, &at)| if j < open { PIXEL_COST - plane.visibility[at].ln() } else { f64::INFINITY })
        .map(|cost| cost * bar.spread * bar.spread)
        .collect();
    let is_seen = |place: Place| plane.visibility[plane.torus.index(place)] > RINGING_VISIBILITY;
    select(&mut fit, &places, &costs, bar, &|place| bar.may_ring && is_seen(place));

    let mut has_spread = false;
    for (j, (&place, &at)) in places.iter().zip(&indices).enumerate() {
        if j >= open && fit.roles[j] == Role::Unused {
            continue;
        }
        let is_new = plane.points[at] == 0.0 && fit.value(j) != 0.0;
        has_spread |= is_new && place != centre && fit.worth(j) > PULLING_COSTS * costs[j];
        plane.set_point(place, fit.value(j));
        match fit.roles[j] {
            Role::Unused => drop(members.remove(&at)),
            Role::Correction => drop(members.insert(at, Member { is_core: false, rivals: Vec::new() })),
            Role::Core => {
                let odds = |other: usize| {
                    let gain = fit.swap_gain(j, other)? + costs[j] - costs[other];
                    let odds = (gain.min(0.0) / (2.0 * bar.spread * bar.spread)).exp();
                    (odds >= LEAST_ODDS).then_some((indices[other], odds))
                };
                members.insert(at, Member { is_core: true, rivals: fit.with(Role::Unused).filter_map(odds).collect() });
            }
            Role::Kept => {}
        }
    }
    (indices[..open].to_vec(), has_spread)
}

/// First positive pixels alone, so that no ring is drawn where they will do. Then corrections around them.
fn select(fit: &mut Stepwise, places: &[Place], costs: &[f64], bar: Bar, may_ring: &dyn Fn(Place) -> bool) {
    fit.descend(&Prices { cost: &|j| TRIAL_SHARE * costs[j], correction: &|_| None });
    fit.descend(&Prices { cost: &|j| costs[j], correction: &|_| None });
    let cores: Vec<(Place, f64)> = fit.with(Role::Core).map(|j| (places[j], fit.value(j))).collect();
    if let [(place, _)] = cores[..] {
        let lone = places.iter().position(|&other| other == place).unwrap_or(0);
        if fit.worth(lone) < (bar.detection * bar.spread).powi(2) {
            return fit.drop(lone);
        }
    }
    let ridge = |place: &Place| {
        let allowed = |&(core, flux): &(Place, f64)| {
            let [down, across] = minus(*place, core);
            flux * CORRECTION_SIZE * CORRECTION_DECAY.powi((down.abs() + across.abs()) as i32 - 1)
        };
        let deviation = cores.iter().filter(|core| may_ring(core.0)).map(allowed).fold(0.0, f64::max);
        (deviation > 0.0 && may_ring(*place)).then(|| (bar.spread / deviation).powi(2))
    };
    let ridges: Vec<Option<f64>> = places.iter().map(ridge).collect();
    fit.descend(&Prices { cost: &|j| costs[j], correction: &|j| ridges[j] });
}

/// Refits the points of a chroma plane around a place, on the pixels that the luminance chose, and notes their errors.
pub(super) fn recolour(plane: &mut Plane, luminance: &[f64], centre: Place, errors: &mut [f64]) -> Vec<usize> {
    let places = near(plane, luminance, centre, CHOSEN_WIDTHS + REFITTED_WIDTHS);
    let mut fit = plane.local_problem(&places, 1.0);
    for (j, &place) in places.iter().enumerate() {
        // No colour has more chroma than about its luminance.
        fit.keep(j, 0.0, luminance[plane.torus.index(place)].abs());
    }
    let mut settled = Vec::new();
    for (j, &place) in places.iter().enumerate() {
        plane.set_point(place, fit.value(j));
        if plane.torus.shape.distance(minus(place, centre)) <= CHOSEN_WIDTHS {
            let at = plane.torus.index(place);
            errors[at] = fit.variance(j).sqrt();
            settled.push(at);
        }
    }
    settled
}
