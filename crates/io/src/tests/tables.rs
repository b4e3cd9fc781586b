//! Tables as spreadsheets and scripts save them.

use super::*;
use crate::frame::column::{Column, Content};
use crate::frame::labels::Categories;
use crate::regression::{parse_design, parse_frame, parse_groups, parse_response, parse_response_column};

const CLEAN: &str = "age,größe,dose\n1.5,1234.25,-3\n2,0.5,4\n-0.125,17,5\n";
const VALUES: [f32; 9] = [1.5, 1234.25, -3.0, 2.0, 0.5, 4.0, -0.125, 17.0, 5.0];

/// The clean table in other dress.
pub fn specimens() -> Vec<Vec<u8>> {
    let german = CLEAN.replace(',', ";").replace('.', ",");
    let prefixed =
        |prefixes: [&str; 4]| CLEAN.lines().zip(prefixes).map(|(line, prefix)| format!("{prefix}{line}\n")).collect();
    let texts: [String; 22] = [
        CLEAN.into(),
        format!("\u{FEFF}{CLEAN}"),
        CLEAN.replace('\n', "\r\n"),
        CLEAN.replace('\n', "\r"),
        CLEAN.replace('\n', "\n\n,,\n"),
        CLEAN.replace('\n', ",,\n"),
        CLEAN.replace(',', "\t"),
        CLEAN.replace(',', " , "),
        CLEAN.replace(',', "   "),
        CLEAN.replace("1234.25", "\"1,234.25\"").replace('-', "−"),
        format!("Trial 7, second visit\nExported,2024\n\n{CLEAN}"),
        format!("Results,,\n{}", CLEAN.replacen('\n', "\n(years),(cm),(mg)\n", 1)),
        format!("# made by a script\n# {}# the end\n", CLEAN.replace(',', " ")),
        format!("sep=;\n{}", german.replace("1234", "1.234")),
        format!("Messung 1;;\n;;\n{german}"),
        german.replace(';', "\t"),
        german.replace("1234", "1\u{A0}234"),
        german.lines().map(|line| format!("\"{}\"\n", line.replace(';', "\",\""))).collect(),
        prefixed([","; 4]),
        prefixed([",", "0,", "1,", "5,"]),
        prefixed(["\"\",", "ann,", "bob,", "cy,"]),
        prefixed(["", "ann,", "bob,", "cy,"]),
    ];
    let utf16 = |text: &str, bytes: fn(u16) -> [u8; 2]| text.encode_utf16().flat_map(bytes).collect();
    let marked = format!("\u{FEFF}{CLEAN}");
    let encoded = [
        utf16(&marked, u16::to_le_bytes),
        utf16(&marked, u16::to_be_bytes),
        utf16(CLEAN, u16::to_le_bytes),
        marked.chars().flat_map(|c| u32::from(c).to_le_bytes()).collect(),
        encoding_rs::WINDOWS_1252.encode(&german).0.into_owned(),
    ];
    texts.map(String::into_bytes).into_iter().chain(encoded).collect()
}

#[test]
fn every_dress_of_a_table_gives_the_clean_result() {
    for file in specimens() {
        let shown = String::from_utf8_lossy(&file).into_owned();
        let design = parse(parse_design, file).expect(&shown);
        assert_eq!(
            (design.rows, design.values.iter().map(|&own| own as f32).collect()),
            (3, VALUES.to_vec()),
            "{shown}"
        );
        assert_eq!(design.names, ["age", "größe", "dose"], "{shown}");
    }
}

#[test]
fn a_table_without_names_keeps_its_first_row() {
    for text in ["0,1\n2,3\n", "Title\n0,1\n2.0,3\n", "Title,\n0 ,1\n2,3", "0 1\n2\t3\n"] {
        let design = parse(parse_design, text).expect(text);
        assert_eq!(design.values, [0.0, 1.0, 2.0, 3.0], "{text}");
        assert_eq!(design.names, ["x1", "x2"], "{text}");
    }
    assert_eq!(parse(parse_design, "0,1\n0.5,1.0\n2.0,3.5\n").unwrap().values, [0.5, 1.0, 2.0, 3.5]);
    assert_eq!(parse(parse_design, "0,1\n0.6,0.8\n").unwrap().values, [0.0, 1.0, 0.6, 0.8]);
    assert_eq!(parse(parse_design, "100 200\n300 400\n").unwrap().values, [100.0, 200.0, 300.0, 400.0]);
}

#[test]
fn a_fault_is_reported_with_its_row() {
    for (text, words) in [
        ("a,b\n1,2\n\n3,x\n", "row 4, column 2 (\"b\"): \"x\" is not a number"),
        ("a,b\r\n\r\n1,2\r\n3,\r\n5,6", "row 4, column 2 (\"b\"): the value is missing"),
        ("a,b\nx,2\n3,4\n", "row 2, column 1"),
        ("1.5,x\n3,4\n5,6\n", "row 1, column 2"),
        ("a,b\n#DIV/0!,2\n3,4\n", "row 2, column 1"),
        ("a,b\n1,2\n####,2\n3,4\n", "row 3, column 1"),
        ("a,b\n1,2\n3,1e99\n", "row 3, column 2 (\"b\"): \"1e99\" is infinite or too large"),
        ("a,b\n1,2\n3\n5,6\n", "row 3 has 1 cells where the other rows have 2"),
        ("a,b\n1,2\n3,4,5\n5,6\n", "row 3 has 3 cells where the other rows have 2"),
        ("a;b\n1.5;2\n3,5;4\n", "row 2 has a decimal point, \"1.5\", but row 3 has a decimal comma"),
        ("a\tb\n1,234\t2\n", "row 2: the mark in \"1,234\""),
        ("a;b\n1.234;2\n", "row 2: the mark in \"1.234\""),
        ("a\n1,5\n7,2\n", "row 2: \"1,5\" may be one number"),
        ("y\nabout 1.5\n2\n", "row 2, column 1"),
        ("1,2,3\n4;5;6\n7;8;9\n", "row 1, column 1"),
        ("a,b\n", "no row of numbers"),
    ] {
        assert_refused(parse(parse_design, text), words);
    }
    assert_refused(parse(parse_design, "1,".repeat(9000)), "the limit is 8192");
}

#[test]
fn a_fault_far_down_a_long_table_is_found() {
    let text = format!("a;b\n{}3;x\n", "1,5;2\n".repeat(1000));
    assert_refused(parse(parse_design, text), "row 1002, column 2");
}

#[test]
fn a_response_is_a_column_or_a_row() {
    for text in [
        "1.5\n-2\n3.25",
        "y\n1,5\n-2\n3,25\n",
        "Run 5\n\"\"\ny\n1.5\n-2\n3.25",
        "1.5,-2,3.25\n",
        ",y\n0,1.5\n1,-2\n2,3.25\n",
    ] {
        let response = parse(parse_response, text).expect(text);
        assert_eq!((response.shape(), response.values()), (&[3][..], &[1.5, -2.0, 3.25][..]), "{text}");
    }
    assert_eq!(parse(parse_response, "ill\nTRUE\nFALSE\n").unwrap().values(), [1.0, 0.0]);
    assert_refused(parse(parse_response, "t,y\n1,5\n7,2\n"), "2 columns");
    assert_refused(parse(parse_response, "0,5\n1,7\n2,3\n"), "may be one number");
}

#[test]
fn one_column_is_a_signal_with_holes_where_values_are_missing() {
    assert_reads("volts\n300\nNaN\n\"\"\n#N/A\n-2\n", &[5], &[300.0, f32::NAN, f32::NAN, f32::NAN, -2.0]);
    assert_reads("4,5\n0,25\n", &[2], &[4.5, 0.25]);
    assert!(picture("1\n\n2\n").notes[0].contains("1 empty"));
    assert_reads("1\t2\t3\n4\t5\t6\n", &[2, 3], &[1.0, 2.0, 3.0, 4.0, 5.0, 6.0]);
    assert_picture_refused("0.0,1.5\n0.1,2.5\n", "a signal is one column");
}

#[test]
fn groups_are_a_row_or_a_column_of_numbers_or_words() {
    for text in [
        "5\n5.0\n2\n9\n",
        "anything\r\n1\r\n1\r\n2\r\n3\r\n",
        "Model 2\n\nGroup\nblood fat\nblood fat\ndiet\nage\n",
        "a\na\nb\nc",
        "1 1 2 3",
        "café\ncafe\u{301}\ntea\nmilk",
        "genes;genes;diet;age;\n",
        "group,1,1,2,3\n",
        "Title\nx1,x2,x3,x4\nu,u,v,w\n",
        ",0\n0,u\n1,u\n2,v\n3,w\n",
    ] {
        assert_eq!(parse(parse_groups, text).expect(text), [0, 0, 1, 2], "{text}");
    }
    assert_refused(parse(parse_groups, "a,b,c\n,1,2\n"), "row 2: label 1 is missing");
    assert_refused(parse(parse_groups, "a,b,c\n#REF!,1,2\n"), "row 2: label 1 is missing");
    assert_refused(parse(parse_groups, "diet\nDiet\nage\n"), "row 2: \"Diet\" differs");
    assert_refused(parse(parse_groups, "a,1\nb,1\nc,2\n"), "one row or one column");
    assert_refused(parse(parse_groups, "1\n".repeat(9000)), "limit of 8192");
}

const MIXED: &str = "dose,colour,age\n1.5,red,30\n2,dark blue,41\n-0.25,red,52\n4,green,63\n";

/// The name of each column, with its numbers, the level of each row, or its fault.
fn columns_of(text: impl AsRef<[u8]>) -> Vec<String> {
    let show = |Column { name, content }| match content {
        Content::Numbers(values) => format!("{name}: {values:?}"),
        Content::Categories(Categories { levels, codes }) => format!("{name}: {levels:?} {codes:?}"),
        Content::Faulty(fault) => fault,
    };
    parse(parse_frame, text).unwrap().columns.into_iter().map(show).collect()
}

#[test]
fn every_dress_of_a_table_with_text_gives_the_clean_result() {
    let german = MIXED.replace(',', ";").replace('.', ",");
    let prefixed =
        |prefixes: [&str; 5]| MIXED.lines().zip(prefixes).map(|(line, prefix)| format!("{prefix}{line}\n")).collect();
    let texts: [String; 14] = [
        MIXED.into(),
        MIXED.replace('\n', ",,\r\n"),
        MIXED.replace(',', "\t"),
        MIXED.replace(',', " | "),
        MIXED.replace(',', " ").replace("dark blue", "\"dark blue\""),
        format!("Trial 7, second visit\nExported,2024\n\n{MIXED}"),
        format!("Results,,\n{}", MIXED.replacen('\n', "\n(mg),,(years)\n", 1)),
        format!("# made by a script\n# {MIXED}# the end\n"),
        format!("Messung 1;;\n;;\n{german}"),
        german.replace(';', "\t"),
        prefixed([","; 5]),
        prefixed([",", "0,", "1,", "2,", "5,"]),
        prefixed(["\"\",", "ann,", "bob,", "cy,", "di,"]),
        prefixed(["", "ann,", "bob,", "cy,", "di,"]),
    ];
    let expected = [
        "dose: [1.5, 2.0, -0.25, 4.0]",
        r#"colour: ["dark blue", "green", "red"] [2, 0, 2, 1]"#,
        "age: [30.0, 41.0, 52.0, 63.0]",
    ];
    for text in texts {
        assert_eq!(columns_of(&text), expected, "{text}");
    }
}

#[test]
fn the_header_of_a_table_with_text_is_told_from_its_first_row() {
    assert_eq!(columns_of("u,1\nv,2\nu,3\n"), [r#"x1: ["u", "v"] [0, 1, 0]"#, "x2: [1.0, 2.0, 3.0]"]);
    assert_eq!(columns_of("arm,n\narm,1\nleg,2\narm,3\n")[0], r#"arm: ["arm", "leg"] [0, 1, 0]"#);
    assert_eq!(columns_of("a,b\nw,s\nu,t\nu,s\n"), [r#"a: ["u", "w"] [1, 0, 0]"#, r#"b: ["s", "t"] [0, 1, 0]"#]);
    assert_eq!(columns_of("New York\nSan Jose\nNew York\n"), [r#"x1: ["New York", "San Jose"] [0, 1, 0]"#]);
    assert!(columns_of("a,b\nu,oops\nv,2\nu,3\nv,4\n")[1].contains("row 2, column 2 (\"b\")"));
}

#[test]
fn only_a_column_of_a_few_words_is_categorical() {
    let column = |cells: &str| {
        let rows: String = cells.split('/').zip(1..).map(|(cell, row)| format!("{row}.5,{cell}\n")).collect();
        columns_of(format!("n,c\n{rows}")).remove(1)
    };
    for (cells, words) in [
        ("1/0/l/1/0/1", "row 4, column 2 (\"c\"): \"l\" is not a number"),
        ("1/NA/2/1", "row 3, column 2 (\"c\"): the value is missing"),
        ("?/?/?/1.5/?/?", "\"?\" is not a number"),
        ("ann/bob/cy/di", "\"c\" looks like an identifier"),
        ("$12/$15/$19/$31", "neither plain numbers nor categories"),
        ("low/high//low", "\"c\" has no value in row 4"),
        ("low/high/NA/low", "\"c\" has no value in row 4"),
        ("male/female/Male/male", "\"Male\" in row 4, which differs from \"male\""),
        ("None/mild/None/mild", r#"["mild", "None"] [1, 0, 1, 0]"#),
        ("18-24/65+/18-24/65+", r#"["18-24", "65+"] [0, 1, 0, 1]"#),
        ("a b/Z/ａ  b/Z", r#"["a b", "Z"] [0, 1, 0, 1]"#),
        ("café/tea/cafe\u{301}/tea", r#"["café", "tea"] [0, 1, 0, 1]"#),
    ] {
        assert!(column(cells).contains(words), "{cells}: {}", column(cells));
    }
}

#[test]
fn a_response_may_name_two_classes() {
    let Content::Categories(found) = parse(parse_response_column, "ill\nyes\nno\nyes\n").unwrap().content else {
        panic!("the response is not categorical");
    };
    assert_eq!((found.levels, found.codes), (vec!["no".to_owned(), "yes".to_owned()], vec![1, 0, 1]));
    assert_refused(parse(parse_response_column, "y\n1\nO\n1\n0\n"), "row 3, column 1");
}

proptest::proptest! {
    #[test]
    fn any_jumble_of_words_and_numbers_gives_columns_of_one_length(
        text in "((red|blue|1|2.5|NA|\"\"|#|x y|)(,|,|;|\t| |\n|\n)){0,24}",
    ) {
        let Ok(frame) = parse(parse_frame, &text) else { return Ok(()) };
        for column in frame.columns {
            match column.content {
                Content::Numbers(values) => assert_eq!(values.len(), frame.rows),
                Content::Categories(found) => assert_eq!(found.codes.len(), frame.rows),
                Content::Faulty(fault) => assert!(fault.contains("column")),
            }
        }
    }
}
