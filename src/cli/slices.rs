//! The order of the files in a folder of slices or frames.

use std::path::{Path, PathBuf};

/// By the one number in which their names differ. It must rise in even steps, or a slice is missing.
pub(super) fn in_order(files: &[PathBuf]) -> Result<Vec<PathBuf>, String> {
    let names: Vec<&[u8]> = files.iter().map(|file| file.file_name().unwrap_or_default().as_encoded_bytes()).collect();
    let runs: Vec<Vec<&[u8]>> =
        names.iter().map(|name| name.chunk_by(|a, b| a.is_ascii_digit() == b.is_ascii_digit()).collect()).collect();
    let differs = |at: &usize| runs.iter().any(|own| own.get(*at) != runs[0].get(*at));
    let places: Vec<usize> = (0..runs.iter().map(Vec::len).max().unwrap_or(0)).filter(differs).collect();
    let number = |own: &Vec<&[u8]>| match places[..] {
        [at] => str::from_utf8(own.get(at)?).ok()?.parse::<u64>().ok(),
        _ => None,
    };
    let numbers: Option<Vec<u64>> = runs.iter().map(number).collect();
    let numbers =
        numbers.ok_or("the names of a volume's slices must differ in one number alone; move the other images away")?;
    let mut slices: Vec<(u64, &PathBuf)> = numbers.into_iter().zip(files).collect();
    slices.sort();
    let step = slices.windows(2).map(|pair| pair[1].0 - pair[0].0).min().unwrap_or(1);
    match slices.windows(2).find(|pair| pair[1].0 - pair[0].0 != step || step == 0) {
        Some(pair) => Err(format!("the slices are not evenly numbered: {} follows {}", pair[1].0, pair[0].0)),
        None => Ok(slices.into_iter().map(|(_, file)| file.clone()).collect()),
    }
}

/// A key that sorts `t9` before `t10`.
pub(super) fn natural(path: &Path) -> Vec<(Option<u64>, Vec<u8>)> {
    let runs = path.as_os_str().as_encoded_bytes().chunk_by(|a, b| a.is_ascii_digit() == b.is_ascii_digit());
    runs.map(|run| (str::from_utf8(run).ok().and_then(|text| text.parse().ok()), run.to_vec())).collect()
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn slices_follow_their_number_and_a_gap_or_a_second_number_is_refused() {
        let of = |names: &[&str]| in_order(&names.iter().map(PathBuf::from).collect::<Vec<_>>());
        assert_eq!(
            of(&["c1_z10.tif", "c1_z8.tif", "c1_z9.tif"]).unwrap(),
            ["c1_z8.tif", "c1_z9.tif", "c1_z10.tif"].map(PathBuf::from)
        );
        assert!(of(&["z1.tif", "z2.tif", "z4.tif"]).unwrap_err().contains("4 follows 2"));
        assert!(
            of(&["c1_z1.tif", "c2_z2.tif"]).is_err()
                && of(&["z1.tif", "mip.tif"]).is_err()
                && of(&["z1.tif", "z01.tif"]).is_err()
        );
    }
}
