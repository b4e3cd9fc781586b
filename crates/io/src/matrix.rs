//! The data and the matrix of a linear instrument: `.npy` arrays, real or complex, and SciPy's sparse `.npz`.

use std::io::Read;
use std::path::Path;

use super::arrays::npz;
use super::fault::{Fault, Parsed, quoted, refuse, require};
use super::npy::{Npy, Numbers};
use super::npy_header::Header;
use super::source::{self, Format, Source};
use super::{Selection, Units, picture};
use hld_gpu_base::failure::{self, ensure};
use hld_gpu_base::limits;
use hld_gpu_base::{Array, Error, Matrix, Result};

/// Of one array in an archive, unpacked.
const MOST_BYTES: u64 = 16 * limits::MATRIX_ENTRIES as u64;

/// If it is complex, each datum or row is followed by its imaginary part.
pub struct Parted<T> {
    pub parts: T,
    pub is_complex: bool,
}

pub fn read_data(path: &Path, dataset: Option<&str>) -> Result<Parted<Array>> {
    source::read(path, "data", |source| match source.format()? {
        Format::Zip => parse_data(&mut npz::unpack(source, dataset)?),
        Format::Npy if dataset.is_none() => parse_data(source),
        _ => of_picture(source, &Selection { dataset: dataset.map(Into::into), ..Selection::default() }),
    })
}

pub fn read_matrix(path: &Path) -> Result<Parted<Matrix>> {
    source::read(path, "matrix", parse_matrix)
}

impl Parted<Array> {
    /// The data of an operator that is complex or not. A datum that lacks one part lacks both.
    pub fn suit(mut self, is_complex: bool) -> failure::Result<Array> {
        let kind = |is_complex| if is_complex { "complex" } else { "real" };
        let (own, of_operator) = (kind(self.is_complex), kind(is_complex));
        ensure!(
            own == of_operator,
            Data,
            "the data are {own}, but the operator is {of_operator} and the image is real"
        );
        let pairs =
            self.parts.values_mut().chunks_mut(2).filter(|parts| is_complex && parts.iter().any(|part| part.is_nan()));
        pairs.for_each(|parts| parts.fill(f32::NAN));
        Ok(self.parts)
    }
}

/// Integers keep their counts, since the matrix sets the scale.
pub fn parse_data(source: &mut Source) -> Parsed<Parted<Array>> {
    if source.format()? != Format::Npy {
        return of_picture(source, &Selection::default());
    }
    let Numbers { mut shape, values, is_complex } = Npy::numbers(source, |value| value as f32)?;
    shape.extend(is_complex.then_some(2));
    Ok(Parted { parts: Array::new(&shape, values)?, is_complex })
}

fn of_picture(source: &mut Source, selection: &Selection) -> Parsed<Parted<Array>> {
    Ok(Parted { parts: picture::parse_picture(source, selection)?.in_units(Units::Raw).array, is_complex: false })
}

pub fn parse_matrix(source: &mut Source) -> Parsed<Parted<Matrix>> {
    if source.head(4)? == b"PK\x03\x04" {
        return parse_sparse(&mut Archive(zip::ZipArchive::new(&mut source.reader)?));
    }
    require!(source.format()? == Format::Npy, "a matrix is a .npy array, or a .npz from scipy.sparse.save_npz");
    let dense = Npy::numbers(source, |value| value as f32)?;
    let &[rows, columns] = &dense.shape[..] else { refuse!("a matrix has two axes, not shape {:?}", dense.shape) };
    assemble([rows, columns], &dense, |entry| Some((entry / columns, entry % columns)))
}

/// `place` gives the row and the column of each of the `entries` that counts.
fn assemble(
    [rows, columns]: [usize; 2],
    entries: &Numbers<f32>,
    place: impl Fn(usize) -> Option<(usize, usize)>,
) -> Parsed<Parted<Matrix>> {
    let parts = 1 + usize::from(entries.is_complex);
    let entry = |(at, &value): (usize, &f32)| {
        place(at / parts).map(|(row, column)| (row.saturating_mul(parts).saturating_add(at % parts), column, value))
    };
    let matrix = Matrix::from_entries([rows.saturating_mul(parts), columns], || {
        entries.values.iter().enumerate().filter_map(entry)
    });
    Ok(Parted { parts: matrix.map_err(|error: Error| Fault(error.to_string()))?, is_complex: entries.is_complex })
}

struct Archive<R>(zip::ZipArchive<R>);

impl<R: Read + std::io::Seek> Archive<R> {
    fn member(&mut self, name: &str) -> Parsed<Source> {
        let Ok(member) = self.0.by_name(&format!("{name}.npy")) else {
            refuse!(
                "the archive has no `{name}`; save a sparse matrix with scipy.sparse.save_npz, or a dense one as .npy"
            )
        };
        let mut bytes = Vec::new();
        require!((member.take(MOST_BYTES).read_to_end(&mut bytes)? as u64) < MOST_BYTES, "`{name}` is too large");
        Ok(Source::from_bytes(bytes))
    }

    /// What is negative or no whole number lies outside every matrix.
    fn indices(&mut self, name: &str) -> Parsed<Vec<usize>> {
        let index = |value: f64| if value >= 0.0 && value.fract() == 0.0 { value as usize } else { usize::MAX };
        Ok(Npy::numbers(&mut self.member(name)?, index)?.values)
    }

    /// It is an array of bytes or of 32-bit characters.
    fn format(&mut self) -> Parsed<String> {
        let (mut source, mut bytes) = (self.member("format")?, Vec::new());
        Header::read(&mut source)?;
        source.reader.take(64).read_to_end(&mut bytes)?;
        Ok(bytes.into_iter().filter(|&byte| byte != 0).map(char::from).collect())
    }

    /// The line that each of so many entries lies in, and its place along that line.
    fn compressed(&mut self, entries: usize) -> Parsed<Vec<(usize, usize)>> {
        let (starts, indices) = (self.indices("indptr")?, self.indices("indices")?);
        let is_sound = starts.first() == Some(&0) && starts.is_sorted() && starts[starts.len() - 1] <= entries;
        require!(is_sound && indices.len() == entries, "the arrays of the sparse matrix do not fit each other");
        let lines = starts.windows(2).enumerate().flat_map(|(line, ends)| std::iter::repeat_n(line, ends[1] - ends[0]));
        Ok(lines.zip(indices).collect())
    }
}

fn parse_sparse(archive: &mut Archive<impl Read + std::io::Seek>) -> Parsed<Parted<Matrix>> {
    let format = archive.format()?;
    let &[rows, columns] = &archive.indices("shape")?[..] else { refuse!("the sparse array does not have two axes") };
    let entries = Npy::numbers(&mut archive.member("data")?, |value| value as f32)?;
    let sides = [rows, columns];
    match (format.as_str(), &entries.shape[..]) {
        ("csr", &[count]) => {
            archive.compressed(count).and_then(|at| assemble(sides, &entries, |entry| at.get(entry).copied()))
        }
        ("csc", &[count]) => {
            let at = archive.compressed(count)?;
            assemble(sides, &entries, |entry| at.get(entry).map(|&(column, row)| (row, column)))
        }
        ("coo", &[count]) => {
            let both = |archive: &mut Archive<_>| Ok([archive.indices("row")?, archive.indices("col")?].concat());
            let at = archive.indices("coords").or_else(|_: Fault| -> Parsed<_> { both(archive) })?;
            require!(at.len() == 2 * count, "the arrays of the sparse matrix do not fit each other");
            assemble(sides, &entries, |entry| Some((at[entry], at[count + entry])))
        }
        ("bsr", &[count, height, width]) => {
            let at = archive.compressed(count)?;
            let within = |block: usize, side: usize, offset: usize| block.saturating_mul(side).saturating_add(offset);
            assemble(sides, &entries, |entry| {
                let &(row, column) = at.get(entry / (height * width))?;
                Some((within(row, height, entry / width % height), within(column, width, entry % width)))
            })
        }
        ("dia", &[count, len]) => {
            let offsets = Npy::numbers(&mut archive.member("offsets")?, |value| value as isize)?.values;
            require!(offsets.len() == count, "the arrays of the sparse matrix do not fit each other");
            assemble(sides, &entries, |entry| {
                let (column, up) = (entry % len, offsets[entry / len].checked_neg()?);
                Some((column.checked_add_signed(up)?, column)).filter(|&(row, _)| row < rows && column < columns)
            })
        }
        _ => refuse!("the sparse format {} is not read; save it as csr", quoted(&format)),
    }
}
