//! Traces and networks are read in every accepted form, and bad ones are refused by name.

use std::io::Write;

use flate2::{Compression, write::GzEncoder};

use super::*;

const PLAIN: &str =
    "time,site,op,file,size\n0,a,write,d/f,5000\n60,b,read,d/f,5000\n90,b,read,d/f,5000\n";

fn gzipped(text: &str) -> Vec<u8> {
    let mut encoder = GzEncoder::new(Vec::new(), Compression::fast());
    encoder.write_all(text.as_bytes()).unwrap();
    encoder.finish().unwrap()
}

#[track_caller]
fn check_refusal(trace: impl AsRef<[u8]>, network: &str, options: &str, expected: &str) {
    let message = attempt(trace, network, options).unwrap_err();
    assert!(message.contains(expected), "{message}");
}

#[test]
fn every_way_of_saving_a_trace_gives_the_same_report() {
    let texts = [
        format!("\u{FEFF}{}", PLAIN.replace('\n', "\r\n")),
        format!("Access log\n\n{PLAIN},,,,\n# the end\ntime,site,op,file,size"),
        PLAIN.replace(',', ";"),
        PLAIN.replace(',', "\t"),
        PLAIN.replace(',', " | "),
        PLAIN.replace(',', "   "),
        PLAIN.replace("read", "GET").replace("write", "Put").replace(",b,", ",B,"),
        PLAIN.replacen("d/f", "\"/d/f\"", 1),
        "Size,FILE,user,Op,Site,Time\n5kB,d/f,x,read,b,2024-05-01T00:01:30Z\n\
         5000,d/f,,write,a,2024-05-01 02:00:00+02:00\n5000,d/f,y,read,b,1714521660"
            .into(),
    ];
    let utf16 = PLAIN.encode_utf16().flat_map(u16::to_le_bytes).collect();
    let in_two_members = [gzipped(&PLAIN[..30]), gzipped(&PLAIN[30..])].concat();
    let expected = attempt(PLAIN, NETWORK, PINNED);
    assert_eq!(expected.as_ref().unwrap().isobar.local_read_fraction, 0.5);
    for bytes in texts.map(String::into_bytes).into_iter().chain([utf16, in_two_members]) {
        assert_eq!(attempt(&bytes, NETWORK, PINNED), expected, "{}", bytes.escape_ascii());
    }
}

#[test]
fn a_bad_row_is_named_by_its_line() {
    for (row, cause) in [
        ("soon,a,read,f,1", "\"soon\" is not a time"),
        ("#DIV/0!,a,read,f,1", "\"#DIV/0!\" is not a time"),
        ("2024-05-01,a,read,f,1", "the time \"2024-05-01\" is unlike"),
        ("1,c,read,f,1", "the network has no site \"c\""),
        ("1,a,list,f,1", "\"list\" is not an op"),
        ("1,a,read,,1", "the file has no name"),
        ("1,a,read,f", "\"\" is not a size"),
        ("1,a,read,f,1,000", "there are 6 fields"),
    ] {
        let trace = format!("Title\n{PLAIN}\n\n{row}\n1,a,read,f,1\n");
        check_refusal(trace, NETWORK, "", &format!("trace: line 8: {cause}"));
    }
}

#[test]
fn a_trace_that_is_not_whole_is_refused() {
    check_refusal(PLAIN.replace("size", "cost"), NETWORK, "", "no column for size:");
    check_refusal(PLAIN.replace("size", "size,Size"), NETWORK, "", "line 1: two columns");
    check_refusal("time,site,op,file,size", NETWORK, "", "no rows");
    check_refusal(&gzipped(PLAIN)[..40], NETWORK, "", "cannot be unzipped");
}

#[test]
fn a_network_may_be_toml() {
    let toml = "sites = ['a', 'b']\nrtt_ms = [[0, 100], [100, 0]]\n\
                transfer_usd_per_gb = 0.02\nstorage_usd_per_gb_month = 0.3";
    assert_eq!(attempt(PLAIN, toml, PINNED).unwrap(), attempt(PLAIN, NETWORK, PINNED).unwrap());
}

#[test]
fn a_bad_network_or_option_is_refused_by_name() {
    for (from, to, cause) in [
        ("\"b\"", "\"A\"", "has \"A\" twice"),
        ("100", "[[0, 1]]", "`rtt_ms` must have 2 rows"),
        ("100", "\"far\"", "rtt_ms: expected one number"),
        ("0.08", "-1", "`transfer_usd_per_gb[1]` has -1"),
        ("storage_usd", "storage", "or give --storage-price"),
    ] {
        check_refusal(PLAIN, &NETWORK.replace(from, to), "", cause);
    }
    for (options, cause) in [
        ("--min-copies 3", "from 1 to 2"),
        ("--pin c", "no site \"c\""),
        ("--delay-price -1", "zero or more"),
        ("--memory 0s", "memory"),
        ("--plot out.png", "must end in .svg"),
    ] {
        check_refusal(PLAIN, NETWORK, options, cause);
    }
}
