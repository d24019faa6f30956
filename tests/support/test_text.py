import os
import random

import pytest

from imc_verify.errors import InputError
from imc_verify.support import text
from imc_verify.support.text import decode, read_text, read_utf8

PLAIN = "dtmc // café €\nmodule m\n  s : [-1..1];\nendmodule\n"
WIDE = ["utf-16-le", "utf-16-be", "utf-32-le", "utf-32-be"]


@pytest.mark.parametrize("mark", ["", "\ufeff"])
@pytest.mark.parametrize("encoding", ["utf-8", *WIDE])
@pytest.mark.parametrize("newline", ["\n", "\r\n", "\r", "\r\r\n", "\u2028"])
def test_unicode_encodings_and_line_ends(mark, encoding, newline):
    assert decode((mark + PLAIN.replace("\n", newline)).encode(encoding), "f") == PLAIN


def test_windows_code_page_alone_and_pasted_into_utf8():
    assert decode(PLAIN.encode("cp1252"), "f") == PLAIN
    assert decode(PLAIN.encode() + b"\xa0\x81\xe9", "f") == PLAIN + " \ufffdé"


@pytest.mark.parametrize(
    ("plain", "odd"),
    [(" ", "\xa0"), (" ", "\u202f"), (" ", "\u3000"), (" ", "\f"), ("m", "\u200bm"), ("-", "−")],
)
def test_odd_characters_become_plain(plain, odd):
    assert decode(PLAIN.replace(plain, odd).encode(), "f") == PLAIN


@pytest.mark.parametrize(
    "data", [b"a b\n", b"a b\r\n", b"a b\r", b"a\xa0b\n", b"a b\r\n\x1a", b"\xef\xbb\xbfa b\n"]
)
def test_both_readers_clean_alike(tmp_path, data):
    (tmp_path / "f").write_bytes(data)
    assert read_text(tmp_path / "f") == "a b\n"
    assert read_utf8(tmp_path / "f") == b"a b\n"


@pytest.mark.parametrize("read", [read_text, read_utf8])
def test_refusals_name_the_file_and_the_cause(tmp_path, monkeypatch, read):
    (tmp_path / "binary").write_bytes(b"PK\3\4\0\0\0\0\0\0\0\0abcdefghijklmnopqrstuvwxyz")
    (tmp_path / "cut").write_bytes(PLAIN.encode("utf-16")[:-1])
    (tmp_path / "large").write_bytes(b" " * 1001)
    (tmp_path / "folder").mkdir()
    monkeypatch.setattr(text, "MAX_FILE_BYTES", 1000)
    causes = {"binary": "binary", "cut": "truncated", "large": "limit", "folder": "a folder"}
    for name, cause in {**causes, "absent": "no such file", "a\0b": "not a valid"}.items():
        with pytest.raises(InputError, match=f"{name}: .*{cause}"):
            read(tmp_path / name)


@pytest.mark.skipif(not os.path.isdir("/dev/fd"), reason="pipes have no path here")
def test_a_pipe_is_read_to_its_end():
    reading, writing = os.pipe()
    os.write(writing, PLAIN.encode())
    os.close(writing)
    assert read_text(f"/dev/fd/{reading}") == PLAIN
    os.close(reading)


def test_damaged_files_give_clean_text_or_our_error():
    generator = random.Random(1)
    for _ in range(2000):
        data = bytearray(PLAIN.encode(generator.choice(["utf-8", "utf-16", "utf-32", *WIDE])))
        for _ in range(generator.randint(1, 4)):
            start = generator.randrange(len(data))
            data[start : start + generator.randrange(3)] = generator.randbytes(2)
        try:
            decoded = decode(bytes(data), "f")
        except InputError:
            continue
        assert not set(decoded.encode()) & set(b"\r\0")
