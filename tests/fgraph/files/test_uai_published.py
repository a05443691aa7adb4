"""Other people's models, against the answers that they published."""

import math

import jax
import numpy as np
import pytest
from numpy.testing import assert_allclose

import fgraph

LARGE = ["Alchemy_11", "Grids_12", "Pedigree_11", "Promedus_24", "Segmentation_11", "linkage_16"]
SOLVED = [*LARGE, "asia", "deterministic", "grid3x3_MAR", "testfast"]
TOO_WIDE = ["2bitcomp_5.cnf", "ObjectDetection_42"]


def load(data, name):
    evidence = data / "uai" / f"{name}.uai.evid"
    return fgraph.read_uai(data / "uai" / f"{name}.uai", evidence if evidence.exists() else None)


@pytest.mark.parametrize(
    "name", [pytest.param(name, marks=[pytest.mark.slow] * (name == "linkage_16")) for name in SOLVED]
)
def test_exact_gives_the_published_answers(data, name):
    result = fgraph.exact(load(data, name))
    published = fgraph.read_uai_result(data / "uai" / f"{name}.uai.MAR")
    # The answers have six significant digits, and those of testfast four.
    assert_allclose(result.marginals, published, rtol=0, atol=5e-5 if name == "testfast" else 1e-6)
    if (path := data / "uai" / f"{name}.uai.PR").exists():
        assert_allclose(result.log_z, fgraph.read_uai_result(path), rtol=5e-6, atol=1e-12)


def test_z_of_a_bayesian_network_is_the_probability_of_the_evidence(data):
    assert_allclose(math.exp(fgraph.exact(load(data, "ChestClinic")).log_z), 0.11029, atol=5e-6)


@pytest.mark.parametrize("name", TOO_WIDE)
def test_exact_refuses_the_wide_models(data, name):
    with pytest.raises(ValueError, match="past the limit"):
        fgraph.exact(load(data, name))


@pytest.mark.parametrize("name", [*LARGE, *TOO_WIDE, "deterministic"])
def test_bp_is_finite_in_float32(data, name):
    with jax.enable_x64(False):
        result = fgraph.sum_product(load(data, name))
    assert result.marginals.dtype == np.float32
    assert np.isfinite(result.log_z)
    assert_allclose(np.sum(np.asarray(result.marginals), 1), 1, atol=1e-5)


def test_bp_finds_the_published_fixed_point(data, tolerance):
    result = fgraph.sum_product(load(data, "testfast"))
    assert result.converged
    assert_allclose(result.marginals, fgraph.read_uai_result(data / "uai/testfast.uai.BP.MAR"), atol=1e-4)
    assert_allclose(result.log_z, 14.32895, rtol=0, atol=1e-5 + tolerance)
