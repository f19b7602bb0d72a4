import pytest

from supervisor.errors import InputError
from supervisor.tables.text import decode_as


def decode(*arguments):
    return decode_as(*arguments)[0]


@pytest.mark.parametrize(
    ("text", "encoding"),
    [
        *(("name = '水温 °C'\r\n", codec) for codec in ("utf-8", "utf-8-sig", "utf-16", "utf-32")),
        ("name = '水温'\r\n", "utf-16-le"),
        ("name = '水温'\r\n", "utf-16-be"),
        ("日時,溶存酸素", "cp932"),
        ("Temp ℃", "cp932"),
        ("[LOGGING],ﾊﾞｯｷ", "cp932"),
        ("Température °C, µS, the operator’s", "cp1252"),
        ("Rührwerk;Größe;m³", "cp1252"),
        ("", "utf-8"),
    ],
)
def test_the_encoding_is_found(text, encoding):
    assert decode(text.encode(encoding), "f") == text


@pytest.mark.parametrize(
    ("text", "encoding"), [("Кислород", "cp1251"), ("溶解氧", "gbk"), ("용존 산소", "cp949")]
)
def test_another_code_page_has_to_be_named(text, encoding):
    data = text.encode(encoding)
    with pytest.raises(InputError, match="--encoding"):
        decode(data, "f")
    assert decode(data, "f", encoding) == text


@pytest.mark.parametrize(
    ("data", "encoding", "message"),
    [
        (b"a\nb\xff", "utf-8", "line 2"),
        ("Größe\n".encode() + b"\xe9", None, "line 2: this is not utf-8"),
        (b"a", "klingon", "not a text encoding"),
        (b"a", "undefined", "not a text encoding"),
        (b"\x7fELF\x02\x01\x01 and more", None, "not a text file"),
    ],
)
def test_what_is_not_text_is_refused(data, encoding, message):
    with pytest.raises(InputError, match=message):
        decode(data, "f", encoding)


def test_the_padding_that_a_power_cut_leaves_is_dropped():
    assert decode(b"a,1\n" + bytes(500), "f") == "a,1\n"
