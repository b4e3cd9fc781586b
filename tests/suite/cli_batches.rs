//! Many inputs in one call.

use tiff::encoder::{TiffEncoder, colortype::Gray8};

use crate::common::{HEIGHT, Scratch, WIDTH, grey};

fn first_pixel(scratch: &Scratch, folder: &str) -> u8 {
    (scratch.npy(&format!("{folder}/observed.npy")).1[0] * 255.0).round() as u8
}

fn statuses(table: &serde_json::Value) -> Vec<&str> {
    table.as_array().unwrap().iter().map(|row| row["status"].as_str().unwrap()).collect()
}

#[test]
fn a_bad_file_does_not_stop_the_rest_and_the_table_names_it() {
    let scratch = Scratch::new();
    scratch.write("cut.png", &scratch.read("a.png")[..60]);
    let done = scratch.quick("denoise cut.png no.png a.png --beta 400 --out out --json --quiet");
    done.exits(1).says("2 of 3 inputs failed");
    assert_eq!(statuses(&done.json()), ["failed", "failed", "done"]);
    for row in [["cut.png", "failed"], ["no.png", "failed"], ["a.png", "done"]] {
        assert!(done.stderr.lines().any(|line| line.split_whitespace().take(2).eq(row)), "{}", done.stderr);
    }
    assert_eq!(scratch.list("out"), ["a.hld"]);

    scratch.quick("denoise a.png --beta 400").succeeds();
    assert_eq!(scratch.hashes("out/a.hld", ".npy"), scratch.hashes("a.hld", ".npy"));
}

#[test]
fn equal_stems_get_folders_of_their_own() {
    let scratch = Scratch::new();
    scratch.png("x/a.png", |i| grey(i) + 1);
    scratch.png("y/A.png", |i| grey(i) + 2);
    scratch.quick("denoise a.png x/a.png y --beta 400").succeeds();
    assert_eq!(["a.hld", "a-2.hld", "A-3.hld"].map(|folder| first_pixel(&scratch, folder)), [10, 11, 12]);
}

#[test]
fn a_folder_gives_its_images_but_not_the_mask_or_hidden_files() {
    let scratch = Scratch::new();
    scratch.png("in/b.png", grey);
    scratch.png("in/mask.png", |i| 255 * u8::from(i == 20));
    scratch.png("in/._b.png", grey);
    scratch.write("in/README.md", "Two frames.");
    scratch.quick("inpaint in --mask in/mask.png --beta 400 --out out").succeeds().says("README.md");
    assert_eq!(scratch.list("out"), ["b.hld"]);
    scratch.quick("denoise out").refuses(1, "holds no images");
}

#[test]
fn each_page_of_a_tiff_is_an_input() {
    let scratch = Scratch::new();
    let mut encoder = TiffEncoder::new(std::fs::File::create(scratch.path("stack.tif")).unwrap()).unwrap();
    for page in 0..3 {
        let pixels: Vec<u8> = (0..HEIGHT * WIDTH).map(|i| grey(i) + page).collect();
        encoder.write_image::<Gray8>(WIDTH as u32, HEIGHT as u32, &pixels).unwrap();
    }
    scratch.quick("denoise stack.tif --beta 400 --out out").succeeds();
    assert_eq!([1, 2, 3].map(|page| first_pixel(&scratch, &format!("out/stack-p{page}.hld"))), [10, 11, 12]);

    let command = scratch.summary("out/stack-p2.hld")["command"].as_str().unwrap().replace("hld-gpu ", "");
    scratch.run(&command).succeeds();
    assert_eq!(scratch.hashes("stack-p2.hld", ".npy"), scratch.hashes("out/stack-p2.hld", ".npy"));
    scratch.quick("denoise stack.tif --page 4").refuses(1, "no page 4");
}

#[test]
fn resume_skips_only_results_of_the_same_data_and_settings() {
    let scratch = Scratch::new();
    ["b.png", "c.png"].iter().for_each(|name| scratch.png(name, grey));
    scratch.quick("denoise a.png b.png --beta 400").succeeds();
    let before = [scratch.hashes("a.hld", ""), scratch.hashes("b.hld", "")];
    scratch.png("b.png", |i| grey(i) + u8::from(i == 99));

    let resume = |flags: &str| scratch.quick(&format!("denoise a.png b.png c.png --beta 400 --resume --json {flags}"));
    assert_eq!(statuses(&resume("").exits(1).says("other data or settings").json()), ["skipped", "failed", "done"]);
    for flags in ["--seed 1", "--chains 8", "--format tiff", "--truth a.png"] {
        assert_eq!(statuses(&resume(flags).exits(1).json()), ["failed"; 3], "{flags}");
    }
    assert_eq!([scratch.hashes("a.hld", ""), scratch.hashes("b.hld", "")], before);
    assert_eq!(statuses(&resume("--force --threads 1").succeeds().json()), ["skipped", "done", "skipped"]);
}

#[test]
fn force_never_replaces_an_input_that_is_yet_to_be_read() {
    let scratch = Scratch::new();
    scratch.quick("denoise a.png --beta 400").succeeds();
    let mean = scratch.npy("a.hld/mean.npy");
    scratch.quick("denoise a.png a.hld/mean.npy --beta 100 --force").exits(1).says("yet to be read");
    assert_eq!([scratch.npy("a.hld/mean.npy"), scratch.npy("mean.hld/observed.npy")], [mean.clone(), mean]);
}

#[test]
#[cfg(unix)]
fn a_link_to_nothing_fails_and_another_time_limit_skips_what_has_converged() {
    let scratch = Scratch::new();
    scratch.bash("mkdir in && mv a.png in && ln -s gone.png in/b.png").succeeds();
    for (flags, first) in [("--max-time 500", "done"), ("--max-time 900 --resume", "skipped")] {
        let rows = scratch.run(&format!("denoise in --backend cpu --json {flags}")).exits(1).json();
        assert_eq!([&rows[0]["status"], &rows[1]["status"]], [first, "failed"]);
    }
}
