import os
import subprocess
import sys

from css._cli import cache


def test_a_second_run_uses_the_programs_of_the_first_and_a_damaged_one_only_costs_time(tmp_path):
    (tmp_path / "s.txt").write_text("11000000\n")
    env = {name: value for name, value in os.environ.items() if name != "JAX_COMPILATION_CACHE_DIR"}

    def decode(**more):
        command = [sys.executable, "-m", "css", "decode", "toric:2", "s.txt", "--p", "0.1"]
        own = env | {"CSS_BP_CACHE": "kept"} | more
        return subprocess.run(command, cwd=tmp_path, env=own, capture_output=True, text=True, check=True)

    first = decode()
    assert "cache hit for 'jit__run'" in decode(JAX_LOG_COMPILES="1").stderr
    for entry in (tmp_path / "kept/programs").iterdir():
        entry.write_bytes(entry.read_bytes()[:100])
    last = decode()
    assert (last.stdout, last.stderr) == (first.stdout, first.stderr)


def test_the_cache_is_trimmed_and_can_be_off_or_out_of_reach(tmp_path, monkeypatch):
    (folder := tmp_path / "programs").mkdir()
    for age, name in enumerate(["new-cache", "old-cache"]):
        (folder / name).write_bytes(b"123456")
        os.utime(folder / name, (1000 - age, 1000 - age))
    monkeypatch.setattr(cache, "MAX_BYTES", 10)
    for chosen, used in ("off", None), (folder / "new-cache", None), (tmp_path, str(folder)):
        monkeypatch.setattr(os, "environ", {"CSS_BP_CACHE": str(chosen)})
        cache.keep_programs()
        assert os.environ.get("JAX_COMPILATION_CACHE_DIR") == used
    assert [entry.name for entry in folder.iterdir()] == ["new-cache"]
