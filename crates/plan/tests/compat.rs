//! The helpers that earlier releases exported still work for other programs.

use isobar_plan::{Error, Table, counted, decode_text, percent};

#[test]
fn the_released_helpers_keep_their_signatures_and_output() {
    let mut table = Table::new(["kept", "share"]);
    table.row(&counted(2_usize, "copy", "copies"), [percent(0.5)]);
    assert_eq!(table.to_string(), "kept       share\n2 copies  50.00%");

    let decoded: Result<String, Error> = decode_text(b"a\r\n");
    assert_eq!(decoded.unwrap(), "a\n");
    assert!(decode_text(b"\xE9").unwrap_err().to_string().starts_with("line 1 is not UTF-8"));
}
