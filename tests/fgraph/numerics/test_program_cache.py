"""Programs that are kept on disk. Forgetting those in memory stands in for a new process."""

import os

import jax
import numpy as np
import pytest
from jax.experimental.compilation_cache import compilation_cache

import css
import fgraph
from fgraph._numerics import program_cache, programs

TRACES = []


def scaled(values, graph, factor):
    TRACES.append(factor)
    return values * factor


@pytest.fixture
def entries(tmp_path, monkeypatch):
    monkeypatch.setenv("FGRAPH_CACHE", str(tmp_path))
    monkeypatch.setattr(scaled, "__module__", "fgraph")
    TRACES.clear()
    shared = jax.config.values["jax_compilation_cache_dir"]
    jax.config.update("jax_compilation_cache_dir", None)
    compilation_cache.reset_cache()
    yield lambda: sorted((tmp_path / "programs").glob("*"))
    jax.config.update("jax_compilation_cache_dir", shared)
    compilation_cache.reset_cache()


def in_a_new_process(factor, graph=None, values=(1.0, 2.0)):
    programs._program.cache_clear()
    return fgraph.bounded_jit(scaled, static=1)(np.array(values), graph, factor).tolist()


def test_a_kept_program_is_not_traced_again_and_a_torn_one_is_replaced(entries):
    assert in_a_new_process(2) == in_a_new_process(2) == [2, 4] and TRACES == [2]
    (entry,) = entries()
    entry.write_bytes(entry.read_bytes()[:-9])
    assert in_a_new_process(2) == in_a_new_process(2) == [2, 4] and TRACES == [2, 2]
    assert entries() == [entry]


def test_a_decoder_gives_the_same_answers_from_a_kept_program(entries):
    decoder, errors = css.compile_matrix([[1, 1, 0], [0, 1, 1]], 0.1, max_iter=2), []
    for _ in range(2):
        programs._program.cache_clear()
        errors.append(decoder.decode_batch([[1, 0], [1, 1]]).error.tolist())
    assert errors == [[[1, 0, 0], [0, 1, 0]]] * 2 and len(entries()) == 1


def test_whatever_changes_the_program_changes_its_entry(entries):
    parity = {rule: fgraph.Parity([[1, 1]], rule=rule) for rule in ("sum_product", "min_sum")}
    assert in_a_new_process(2) == [2, 4] and in_a_new_process(3) == [3, 6]
    assert in_a_new_process(2, values=[1.0]) == [2]
    with jax.enable_x64():
        assert in_a_new_process(2, values=[1 + 2**-40]) == [2 + 2**-39]
    for graph in parity.values():
        in_a_new_process(2, graph)
    assert len(TRACES) == len(entries()) == 6


def test_a_program_with_the_users_own_code_in_it_is_not_kept(entries):
    in_a_new_process(2, jax.tree_util.Partial(abs))
    assert not entries()


def test_the_least_recently_used_entries_go(entries, monkeypatch):
    in_a_new_process(2)
    (old,) = entries()
    os.utime(old, (1000, 1000))
    monkeypatch.setattr(program_cache, "MAX_BYTES", 1.5 * old.stat().st_size)
    in_a_new_process(3)
    assert len(entries()) == 1 and not old.exists()


def test_a_folder_that_cannot_be_written_to_only_costs_time(entries, tmp_path):
    (tmp_path / "programs").write_text("a file is in the way")
    assert in_a_new_process(2) == in_a_new_process(2) == [2, 4] and TRACES == [2, 2]


def test_an_option_that_xla_does_not_know_is_left_out():
    assert fgraph.bounded_jit(abs, compiler_options={"xla_cpu_no_such_option": True})(np.array(-3)) == 3


def test_nothing_is_kept_beside_jaxs_own_cache_whose_programs_cannot_be_serialized_again(entries, tmp_path):
    jax.config.update("jax_compilation_cache_dir", str(tmp_path / "own"))
    assert in_a_new_process(2) == [2, 4] and not entries()
