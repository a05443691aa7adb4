"""Belief-propagation decoders for quantum stabilizer codes.

Names are imported on first use, so that the command line starts without loading JAX.
"""

import importlib
from typing import TYPE_CHECKING

from css._support import old_pickles

if TYPE_CHECKING:
    from css import codes as codes
    from css._circuits.compiling import compile_dem as compile_dem
    from css._circuits.compiling import compile_matrix as compile_matrix
    from css._circuits.dem_decoder import DemDecoder as DemDecoder
    from css._circuits.sinter_plugin import SinterDecoder as SinterDecoder
    from css._circuits.sinter_plugin import sinter_decoders as sinter_decoders
    from css._circuits.whole import Prediction as Prediction
    from css._codes.css_code import Code as Code
    from css._codes.stabilizer_code import StabilizerCode as StabilizerCode
    from css._decoding.code_decoder import Correction as Correction
    from css._decoding.code_decoder import Decoder as Decoder
    from css._decoding.code_decoder import compile as compile
    from css._decoding.compiled import Relay as Relay
    from css._decoding.drawing import draw as draw
    from css._decoding.matrix_decoder import Flips as Flips
    from css._decoding.matrix_decoder import MatrixDecoder as MatrixDecoder
    from css._decoding.theorem import Verification as Verification
    from css._decoding.theorem import verify as verify
    from css._decoding.window import Window as Window
    from css._estimates.distance import distance as distance
    from css._estimates.rare import rare_failures as rare_failures
    from css._figures.discards import plot_discards as plot_discards
    from css._files import FileError as FileError
    from css._files import load as load
    from css._files import load_matrix as load_matrix
    from css._files import save as save
    from css._files import save_matrix as save_matrix
    from css._memories.circuit import memory_circuit as memory_circuit
    from css._noise.priors import biased as biased
    from css._noise.priors import depolarizing as depolarizing
    from css._noise.priors import erasure as erasure
    from css._noise.priors import independent as independent
    from css._noise.priors import pauli as pauli
    from css._noise.sampling import sample as sample
    from css._postprocessing.osd import OSD as OSD
    from css._study.results import Results as Results
    from css._study.simulate import simulate as simulate

old_pickles.register()

_EXPORTS = {
    "codes": ["codes"],
    "_memories.circuit": ["memory_circuit"],
    "_circuits.dem_decoder": ["DemDecoder"],
    "_circuits.whole": ["Prediction"],
    "_circuits.sinter_plugin": ["SinterDecoder", "sinter_decoders"],
    "_codes.css_code": ["Code"],
    "_codes.stabilizer_code": ["StabilizerCode"],
    "_decoding.code_decoder": ["Correction", "Decoder", "compile"],
    "_decoding.compiled": ["Relay"],
    "_decoding.drawing": ["draw"],
    "_decoding.matrix_decoder": ["Flips", "MatrixDecoder"],
    "_circuits.compiling": ["compile_dem", "compile_matrix"],
    "_decoding.theorem": ["Verification", "verify"],
    "_estimates.distance": ["distance"],
    "_estimates.rare": ["rare_failures"],
    "_decoding.window": ["Window"],
    "_files": ["FileError", "load", "load_matrix", "save", "save_matrix"],
    "_noise.priors": ["biased", "depolarizing", "erasure", "independent", "pauli"],
    "_noise.sampling": ["sample"],
    "_postprocessing.osd": ["OSD"],
    "_figures.discards": ["plot_discards"],
    "_study.results": ["Results"],
    "_study.simulate": ["simulate"],
}
_HOMES = {name: module for module, names in _EXPORTS.items() for name in names}
__all__ = sorted(_HOMES)


def __getattr__(name: str) -> object:
    if name not in _HOMES:
        raise AttributeError(f"module 'css' has no attribute {name!r}")
    module = importlib.import_module(f"css.{_HOMES[name]}")
    globals()[name] = module if name == _HOMES[name] else getattr(module, name)
    return globals()[name]


def __dir__() -> list[str]:
    return __all__
