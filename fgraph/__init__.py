"""Belief propagation over finite-alphabet factor graphs, compiled by JAX."""

from fgraph._batch.plan import Outcome
from fgraph._batch.relay import Relay
from fgraph._batch.runner import Runner
from fgraph._batch.stop_tests import Lanes
from fgraph._exact.assignments import ExactMapResult, exact_map, sample
from fgraph._exact.marginals import ExactResult, exact
from fgraph._factors.base import AbstractFactors
from fgraph._factors.bitwise import BitwiseTable
from fgraph._factors.disjunction import Or
from fgraph._factors.field import FieldSum
from fgraph._factors.modular import ModularSum
from fgraph._factors.parity import Parity
from fgraph._factors.table import Table
from fgraph._files.bif import read_bif
from fgraph._files.text import FileError
from fgraph._files.uai_evidence import read_uai_evidence, write_uai_evidence
from fgraph._files.uai_model import read_uai, write_uai
from fgraph._files.uai_results import read_uai_result, write_uai_result
from fgraph._model.graph import FactorGraph
from fgraph._model.variables import Variables
from fgraph._numerics.programs import bounded_jit
from fgraph._numerics.validation import rounded
from fgraph._pictures.drawing import draw
from fgraph._queries.inference import max_product, sum_product
from fgraph._queries.results import MaxProductResult, Status, SumProductResult
from fgraph._queries.stepping import State, start, step

__all__ = [
    "AbstractFactors",
    "BitwiseTable",
    "ExactMapResult",
    "ExactResult",
    "FactorGraph",
    "FieldSum",
    "FileError",
    "Lanes",
    "MaxProductResult",
    "ModularSum",
    "Or",
    "Outcome",
    "Parity",
    "Relay",
    "Runner",
    "State",
    "Status",
    "SumProductResult",
    "Table",
    "Variables",
    "bounded_jit",
    "draw",
    "exact",
    "exact_map",
    "max_product",
    "read_bif",
    "read_uai",
    "read_uai_evidence",
    "read_uai_result",
    "rounded",
    "sample",
    "start",
    "step",
    "sum_product",
    "write_uai",
    "write_uai_evidence",
    "write_uai_result",
]
