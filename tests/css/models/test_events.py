import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

import css
from css._models.events import event_rows

SHOTS = [[1, 0, 1], [0, 0, 0], [0, 1, 0]]  # two detectors, then an observable
TEXTS = {"01": "101\n000\n010\n", "hits": "0,2\n\n1\n", "dets": "shot D0 L0\nshot\nshot D1\n"}
FILES = {format: text.encode() for format, text in TEXTS.items()} | {"b8": b"\5\0\2", "r8": b"\0\1\0\3\1\1"}


def shots(path, format):
    return event_rows(path, format, 2, 1)[0:1000].tolist()


@pytest.mark.parametrize("format", TEXTS)
@pytest.mark.parametrize(
    "resaved",
    [
        lambda text: text.encode("utf-8-sig"),
        lambda text: text.replace("\n", "\r\n").encode("utf-16"),
        lambda text: text.replace("\n", "\r"),
        lambda text: text.replace("\n", "\r\r\n"),
        lambda text: text[:-1],
        lambda text: "# three shots\n" + text,
    ],
)
def test_text_gives_the_same_shots_however_it_was_saved(save, format, resaved):
    assert shots(save(resaved(TEXTS[format])), format) == SHOTS


def test_a_blank_last_line_is_a_shot_only_where_the_format_says_so(save):
    for format, text in TEXTS.items():
        assert shots(save(text + "\n"), format) == SHOTS + [[0, 0, 0]] * (format == "hits")


def test_hits_may_be_padded_as_a_spreadsheet_pads_them(save):
    assert shots(save("0;2\n;\n1;\n"), "hits") == SHOTS


@pytest.mark.parametrize("format", FILES)
def test_a_named_pipe_is_read_once(piped, format):
    assert shots(piped(FILES[format], "events"), format) == SHOTS


@pytest.mark.parametrize(
    ("format", "content", "message"),
    [
        ("01", "101\n0O0\n010\n", "line 2, entry 2 is 'O'"),
        ("01", "101\n00\n010\n", "line 2 has 2 entries"),
        ("01", "1,0,1\n,,\n0,1,0\n", "line 2 is a row with no entries"),
        ("01", "10\n00\n", "3 bits, but they have 2"),
        ("hits", "0\n3\n", "line 2 holds '3', but the model has 0 to 2"),
        ("hits", "0\n \n1\n", "line 2 holds only spaces"),
        ("dets", "shot D0\nshot D2\n", "line 2 holds 'D2', but the model has D0 to D1 and L0"),
        ("dets", "shot D0\nD1\n", "line 2 must start with 'shot'"),
        ("r8", b"\0", "End of file"),
    ],
)
def test_a_damaged_shot_is_refused_by_its_place(save, format, content, message):
    with pytest.raises(css.FileError, match=f"file.txt: .*{message}"):
        shots(save(content), format)


def test_signs_of_a_lost_or_shifted_shot_are_pointed_out(save):
    with pytest.warns(UserWarning, match="line 2 is blank"):
        assert shots(save("101\n\n000\n010\n"), "01") == SHOTS
    with pytest.warns(UserWarning, match="past the 3 of a shot"):
        assert shots(save(b"\5\x08\2"), "b8") == SHOTS


def test_what_holds_no_countable_shots_is_refused(save, tmp_path):
    with pytest.raises(css.FileError, match="cannot be counted"):
        event_rows(save(b"\0"), "b8", 0, 0)
    with pytest.raises(css.FileError, match="directory"):
        shots(tmp_path, "01")


@pytest.mark.filterwarnings("ignore:.*(is blank|empty cells|bits are set)")
@pytest.mark.parametrize("format", FILES)
@settings(max_examples=50)
@given(draws=st.data())
def test_damaged_events_raise_only_file_errors(save, damaged, format, draws):
    path = save(draws.draw(damaged(FILES[format])))
    try:
        assert all(len(shot) == 3 for shot in shots(path, format))
    except css.FileError as error:
        assert str(error).startswith(str(path))
