import os
import threading

import pytest
from hypothesis import strategies as st

_WORDS = [
    b"0",
    b"1",
    b"9" * 30,
    b"-1",
    b"1e999",
    b"nan",
    b"\xff\xfe",
    *(bytes([c]) for c in b'\n\r\t ,;"#[]X'),
]
_EDIT = st.tuples(
    st.floats(0, 1), st.sampled_from([0, 1, 1, 4, 10**6]), st.sampled_from(_WORDS) | st.binary(max_size=3)
)


def _edited(content, edits):
    content = bytearray(content)
    for place, removed, inserted in edits:
        start = int(place * len(content))
        content[start : start + removed] = inserted
    return bytes(content)


@pytest.fixture(scope="session")
def damaged():
    """For the bytes of a file, a strategy that edits them at random."""
    return lambda content: st.lists(_EDIT, min_size=1, max_size=3).map(lambda edits: _edited(content, edits))


@pytest.fixture
def save(tmp_path):
    """Writes text or bytes as they are, and gives the path."""

    def write(content, name="file.txt"):
        path = tmp_path / name
        path.write_bytes(content if isinstance(content, bytes) else content.encode())
        return path

    return write


@pytest.fixture
def piped(tmp_path):
    """A named pipe that gives some bytes once."""
    if not hasattr(os, "mkfifo"):
        pytest.skip("needs named pipes")

    def pipe(content, name):
        os.mkfifo(path := tmp_path / name)
        threading.Thread(target=path.write_bytes, args=(content,), daemon=True).start()
        return path

    return pipe
