//! Between the pixels of an image and ICRS, by its header.

use serde_json::{Map, Value};
use wcs::{ImgXY, LonLat, WCS};

use super::header::Header;
use super::unit::{CARD, keyword, printable, value_of};
use crate::fault::{Parsed, quoted, refuse, require};

/// Those that agree with Astropy in the tests.
const PROJECTIONS: [&str; 9] = ["AIT", "ARC", "CAR", "MER", "MOL", "SIN", "STG", "TAN", "ZEA"];
/// Each takes the error of the inverse down by the slope of the distortion, which is a few percent at most.
const ROUNDS: usize = 12;

pub struct Sky {
    /// Between the sky and the plane of the projection, in degrees. The library errs on a matrix that is not symmetric.
    projection: WCS,
    /// From an offset in pixels to that plane.
    matrix: [[f64; 2]; 2],
    /// The reference pixel, from 1.
    reference: [f64; 2],
    /// The terms of the SIP distortion: each one's axis, its powers across and down, and its coefficient.
    terms: Vec<(usize, [i32; 2], f64)>,
}

impl Header {
    /// From cards of 80 characters, one after another.
    pub fn of_text(text: &str) -> Self {
        Self { axes: Vec::new(), cards: text.as_bytes().chunks(CARD).map(printable).collect() }
    }
}

impl Sky {
    /// The fault says why the header gives no place on the sky.
    pub fn new(header: &Header) -> Parsed<Self> {
        let text = |name: &str| header.cards.iter().find(|card| keyword(card) == name).and_then(|card| value_of(card));
        let number =
            |name: &str| text(name)?.replace(['D', 'd'], "E").parse::<f64>().ok().filter(|own| own.is_finite());
        let (Some(kind), Some(other)) = (text("CTYPE1"), text("CTYPE2")) else {
            refuse!("the image has no sky coordinates")
        };
        let (system, code, suffix) = (kind.get(..5), kind.get(5..8).unwrap_or_default(), kind.get(8..));
        let is_known = PROJECTIONS.contains(&code)
            && matches!((system, other.get(..5)), (Some("RA---"), Some("DEC--")) | (Some("GLON-"), Some("GLAT-")))
            && matches!(suffix, Some("" | "-SIP"))
            && ["CUNIT1", "CUNIT2"]
                .iter()
                .all(|name| text(name).is_none_or(|unit| unit.to_lowercase().starts_with("deg")));
        require!(is_known, "the image's coordinates {} and {} are not supported", quoted(kind), quoted(other));
        let has_terms = |card: &String| card.starts_with("PV") && number(keyword(card)).is_some_and(|own| own != 0.0);
        require!(!header.cards.iter().any(has_terms), "the PV terms of the image's coordinates are not supported");
        let is_of_2000 = number("EQUINOX").is_none_or(|year| year == 2000.0)
            && text("RADESYS").is_none_or(|name| !name.starts_with("FK4"));
        require!(is_of_2000 || kind.starts_with('G'), "the image's coordinates are of another equinox than 2000");

        let has = |matrix: &str| {
            header
                .cards
                .iter()
                .any(|card| card.starts_with(&format!("{matrix}1_")) || card.starts_with(&format!("{matrix}2_")))
        };
        let step = |axis: usize| number(&format!("CDELT{axis}")).unwrap_or(1.0);
        let (sine, cosine) = number("CROTA2").unwrap_or(0.0).to_radians().sin_cos();
        let entry = |i: usize, j: usize| match (has("PC"), has("CD")) {
            (true, _) => step(i) * number(&format!("PC{i}_{j}")).unwrap_or(f64::from(i == j)),
            (false, true) => number(&format!("CD{i}_{j}")).unwrap_or(0.0),
            (false, false) => step(j) * [[cosine, -sine], [sine, cosine]][i - 1][j - 1],
        };
        let mut keywords = Map::from_iter([("CTYPE1".into(), kind[..8].into()), ("NAXIS".into(), 2.into())]);
        keywords.extend(["NAXIS1", "NAXIS2"].map(|name| (name.into(), Value::from(1))));
        keywords
            .extend([(1, 1), (1, 2), (2, 1), (2, 2)].map(|(i, j)| (format!("CD{i}_{j}"), f64::from(i == j).into())));
        keywords.extend(["CRPIX1", "CRPIX2"].map(|name| (name.into(), Value::from(0.0))));
        let given = ["CRVAL1", "CRVAL2", "LONPOLE", "LATPOLE"].into_iter();
        keywords.extend(given.filter_map(|name| Some((name.into(), number(name)?.into()))));
        let term = |card: &String| {
            let (axis, powers) = keyword(card).split_once('_')?;
            let (across, down) = powers.split_once('_')?;
            Some((
                ["A", "B"].iter().position(|own| *own == axis)?,
                [across.parse().ok()?, down.parse().ok()?],
                number(keyword(card))?,
            ))
        };
        Ok(Self {
            projection: WCS::new(&serde_json::from_value(keywords.into())?)?,
            matrix: [1, 2].map(|i| [1, 2].map(|j| entry(i, j))),
            reference: ["CRPIX1", "CRPIX2"].map(|name| number(name).unwrap_or(0.0)),
            terms: header.cards.iter().filter_map(term).collect(),
        })
    }

    /// At a pixel that counts from 1.
    fn distortion(&self, pixel: [f64; 2]) -> [f64; 2] {
        let [u, v] = [0, 1].map(|axis| pixel[axis] - self.reference[axis]);
        let mut sums = [0.0; 2];
        self.terms.iter().for_each(|&(axis, [p, q], factor)| sums[axis] += factor * u.powi(p) * v.powi(q));
        sums
    }

    /// Right ascension and declination in degrees, of a pixel across and down from 0.
    pub fn of_pixel(&self, pixel: [f64; 2]) -> Option<[f64; 2]> {
        let pixel = pixel.map(|own| own + 1.0);
        let [across, down] = self.distortion(pixel);
        let offset = [pixel[0] + across - self.reference[0], pixel[1] + down - self.reference[1]];
        let [x, y] = self.matrix.map(|row| row[0] * offset[0] + row[1] * offset[1]);
        let place = self.projection.unproj(&ImgXY::new(x, y))?;
        Some([place.lon().to_degrees().rem_euclid(360.0), place.lat().to_degrees()])
    }

    /// The way back. `None` on the far side of the sky.
    pub fn to_pixel(&self, [ra, dec]: [f64; 2]) -> Option<[f64; 2]> {
        let flat = self.projection.proj(&LonLat::new(ra.rem_euclid(360.0).to_radians(), dec.to_radians()))?;
        let [[a, b], [c, d]] = self.matrix;
        let offset = [d * flat.x() - b * flat.y(), a * flat.y() - c * flat.x()].map(|own| own / (a * d - b * c));
        let plain = [0, 1].map(|axis| self.reference[axis] + offset[axis]);
        let step = |pixel: [f64; 2]| [0, 1].map(|axis| plain[axis] - self.distortion(pixel)[axis]);
        let pixel = (0..ROUNDS).fold(plain, |pixel, _| step(pixel));
        // Far outside the image the polynomial has no inverse.
        let has_settled = step(pixel).iter().zip(pixel).all(|(next, own)| (next - own).abs() < 1e-3);
        has_settled.then(|| pixel.map(|own| own - 1.0))
    }
}
