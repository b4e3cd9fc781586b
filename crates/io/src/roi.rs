//! ImageJ's outlines: a `.roi` file, and the pixels that it encloses.

use std::f64::consts::FRAC_PI_2;

use super::fault::{CUT_SHORT, Fault, Parsed, quoted, refuse, require};
use super::sample::word;

pub(super) const SIGNATURE: &[u8] = b"Iout";
/// The straight pieces of a quarter of an ellipse, or of a Bézier curve. They then stay within 1e-5 of its size.
const PIECES: usize = 180;
/// Of the edges of one outline with the rows of the image.
const MOST_CROSSINGS: usize = 1 << 24;
const IS_SPLINE: u64 = 1;
const HAS_FRACTIONS: u64 = 128;

/// Across and down, from the corner of the first pixel.
type Point = [f64; 2];

#[derive(Clone, Debug)]
pub struct Roi {
    pub name: String,
    /// From 1, where the file ties it to one.
    pub slice: Option<usize>,
    pub frame: Option<usize>,
    /// The same in a plain stack, which may be of either.
    pub page: Option<usize>,
    /// Closed. A point is inside if an odd number of them go round it.
    loops: Vec<Vec<Point>>,
}

/// The big-endian fields of a file.
struct Fields<'a>(&'a [u8]);

impl Fields<'_> {
    fn unsigned(&self, at: usize, size: usize) -> Parsed<u64> {
        let bytes = self.0.get(at..).and_then(|rest| rest.get(..size));
        bytes.map(|bytes| word(bytes, true)).ok_or_else(|| Fault(CUT_SHORT.into()))
    }

    fn count(&self, at: usize) -> Parsed<usize> {
        Ok(self.unsigned(at, 4)? as usize)
    }

    /// Its range is from -5000 up, for the sake of wide images.
    fn coordinate(&self, at: usize) -> Parsed<f64> {
        let number = self.unsigned(at, 2)? as f64;
        Ok(if number >= 65536.0 - 5000.0 { number - 65536.0 } else { number })
    }

    fn float(&self, at: usize) -> Parsed<f64> {
        let number = f32::from_bits(self.unsigned(at, 4)? as u32);
        require!(number.is_finite(), "{CUT_SHORT}");
        Ok(number.into())
    }
}

/// `file_name` serves if it holds no name.
pub(super) fn parse(bytes: &[u8], file_name: &str) -> Parsed<Roi> {
    require!(bytes.starts_with(SIGNATURE), "{} is no outline of ImageJ", quoted(file_name));
    let fields = Fields(bytes);
    let version = fields.unsigned(4, 2)?;
    let second = if version >= 218 { fields.count(60)? } else { 0 };
    let of_second = |at: usize| if second > 0 { fields.count(second + at) } else { Ok(0) };
    let (start, length) = (of_second(16)?, of_second(20)?);
    let units = (0..if start > 0 { length } else { 0 }).map(|at| Ok(fields.unsigned(start + 2 * at, 2)? as u16));
    let name = String::from_utf16_lossy(&units.collect::<Parsed<Vec<_>>>()?);
    let name = if name.is_empty() { file_name.into() } else { name };
    let loops = loops(&fields, version).map_err(|fault| Fault(format!("outline {}: {}", quoted(&name), fault.0)))?;
    let [slice, frame, page] = [of_second(8)?, of_second(12)?, fields.count(56)?].map(|own| (own > 0).then_some(own));
    Ok(Roi { name, slice, frame, page, loops })
}

fn loops(fields: &Fields, version: u64) -> Parsed<Vec<Vec<Point>>> {
    if let count @ 1.. = fields.count(36)? {
        return path(&(0..count).map(|at| fields.float(64 + 4 * at)).collect::<Parsed<Vec<_>>>()?);
    }
    let (kind, options) = (fields.unsigned(6, 1)?, fields.unsigned(50, 2)?);
    let has_fractions = options & HAS_FRACTIONS != 0 && version >= 222;
    let (top, left) = (fields.coordinate(8)?, fields.coordinate(10)?);
    match kind {
        // A rectangle, and an oval.
        1 | 2 => {
            let [corner, sides] = match has_fractions && version >= 223 {
                true => [[fields.float(18)?, fields.float(22)?], [fields.float(26)?, fields.float(30)?]],
                false => [[left, top], [fields.coordinate(14)? - left, fields.coordinate(12)? - top]],
            };
            let arc = if kind == 2 { f64::INFINITY } else { fields.unsigned(54, 2)? as f64 };
            Ok(vec![rounded_box(corner, sides, sides.map(|side| side.min(arc) / 2.0))])
        }
        // A polygon, a freehand outline, and a traced one.
        0 | 7 | 8 => {
            require!(
                options & IS_SPLINE == 0,
                "it is a spline; turn it into points with Edit > Selection > Interpolate"
            );
            let count = match fields.unsigned(16, 2)? {
                0 => fields.count(18)?,
                count => count as usize,
            };
            let point = |at: usize| match has_fractions {
                true => Ok([fields.float(64 + 4 * (count + at))?, fields.float(64 + 4 * (2 * count + at))?]),
                false => Ok([left + fields.coordinate(64 + 2 * at)?, top + fields.coordinate(64 + 2 * (count + at))?]),
            };
            Ok(vec![(0..count).map(point).collect::<Parsed<_>>()?])
        }
        _ => refuse!("a line, an angle or a point has no area; delete it, or use Edit > Selection > Line to Area"),
    }
}

fn rounded_box(corner: Point, sides: Point, radii: Point) -> Vec<Point> {
    let quarter = |(turns, is_far): (usize, [bool; 2])| {
        (0..=PIECES).map(move |piece| {
            let (sine, cosine) = (FRAC_PI_2 * (turns as f64 + piece as f64 / PIECES as f64)).sin_cos();
            let centre =
                |axis: usize| corner[axis] + if is_far[axis] { sides[axis] - radii[axis] } else { radii[axis] };
            [centre(0) + radii[0] * cosine, centre(1) + radii[1] * sine]
        })
    };
    [[true, true], [false, true], [false, false], [true, false]].into_iter().enumerate().flat_map(quarter).collect()
}

/// The segments of a composite outline: 0 moves, 1 to 3 are curves of that degree, and 4 closes.
fn path(mut numbers: &[f64]) -> Parsed<Vec<Vec<Point>>> {
    let mut loops: Vec<Vec<Point>> = Vec::new();
    while let Some((&kind, rest)) = numbers.split_first() {
        let count = [1, 1, 2, 3, 0].get(kind as usize);
        let Some((own, rest)) = count.and_then(|count| rest.split_at_checked(2 * count)) else {
            refuse!("{CUT_SHORT}")
        };
        let points = own.chunks(2).map(|pair| [pair[0], pair[1]]);
        match loops.last_mut().filter(|_| kind >= 1.0) {
            Some(open) if own.len() > 2 => {
                let controls: Vec<Point> = open.last().copied().into_iter().chain(points).collect();
                open.extend((1..=PIECES).map(|piece| on_curve(controls.clone(), piece as f64 / PIECES as f64)));
            }
            Some(open) => open.extend(points),
            None => loops.push(points.collect()),
        }
        numbers = rest;
    }
    Ok(loops)
}

/// By de Casteljau's rule.
fn on_curve(mut controls: Vec<Point>, share: f64) -> Point {
    while controls.len() > 1 {
        let between = |pair: &[Point]| [0, 1].map(|axis| pair[0][axis] + share * (pair[1][axis] - pair[0][axis]));
        controls = controls.windows(2).map(between).collect();
    }
    controls[0]
}

impl Roi {
    /// The rising indices of the pixels whose middles it encloses, on a grid that starts at a `corner`, down and across,
    /// and is `zoom` times finer than its own.
    pub fn pixels(&self, [height, width]: [usize; 2], corner: [usize; 2], zoom: usize) -> Parsed<Vec<u32>> {
        // The first pixel whose middle lies beyond a place.
        let beyond = |place: f64, side: usize| ((place + 0.5).floor() as usize).min(side);
        let mut crossings = Vec::new();
        for edge in self.loops.iter().flat_map(|points| points.iter().zip(points.iter().cycle().skip(1))) {
            let [[x0, y0], [x1, y1]] =
                [edge.0, edge.1].map(|point| [0, 1].map(|axis| (point[axis] - corner[1 - axis] as f64) * zoom as f64));
            let across = |row: usize| x0 + (row as f64 + 0.5 - y0) * (x1 - x0) / (y1 - y0);
            let rows = beyond(y0.min(y1), height)..beyond(y0.max(y1), height);
            crossings.extend(rows.map(|row| (row * width + beyond(across(row), width)) as u32));
            require!(crossings.len() <= MOST_CROSSINGS, "outline {} is too intricate", quoted(&self.name));
        }
        crossings.sort_unstable();
        Ok(crossings.chunks_exact(2).flat_map(|ends| ends[0]..ends[1]).collect())
    }
}
