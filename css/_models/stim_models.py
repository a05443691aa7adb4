"""From stim's detector error models and circuits, and their files, to matrices."""

import itertools
import re
from typing import Any, NamedTuple

import numpy as np
from jaxtyping import Float, Int
from scipy import sparse

from css._binary.arrays import column_hashes, from_ones
from css._binary.gf2 import mod_2
from css._files.errors import as_file_error, read_bytes
from css._files.formats import PathLike
from css._files.text import decode
from css._support.extras import require

MAX_SIZE = 20_000_000  # instructions and their targets, with every repeat block written out
# In windows the longest block is not written out. The other limits then count only a few of its repetitions.
MAX_REPETITIONS, MAX_FOLDED_SIZE = 1_000_000_000, 200_000_000
MAX_COUNT = 1_000_000  # of detectors, of observables and of qubits
MAX_DEPTH = 100  # of repeat blocks, one inside another
_CYCLE = 120  # A count is cut by multiples of this, since a circuit may be valid only for some counts.
_TOO_DEEP = f"repeat blocks are nested past the limit of {MAX_DEPTH} levels"


class Mechanisms(NamedTuple):
    """A column for each distinct set of detectors and observables, in order of first appearance."""

    checks: sparse.csr_array
    observables: sparse.csr_array
    probabilities: Float[np.ndarray, " mechanisms"]
    columns: Int[np.ndarray, " errors"]  # for each error of the flattened model, that of its mechanism
    # The pieces between the `^` marks of the errors that have any: each one's detectors, and its error.
    pieces: tuple[sparse.csc_array, Int[np.ndarray, " pieces"]] | None = None


def as_model(source: Any, *, folded: bool = False) -> Any:
    """The detector error model that `source` is, or that a circuit has, if it is within the limits.

    It may be longer if it is to stay `folded`, with its longest repeat block never written out.
    """
    stim, most = require("stim"), MAX_FOLDED_SIZE if folded else MAX_SIZE
    if not isinstance(source, stim.Circuit | stim.DetectorErrorModel):
        raise ValueError(
            f"expected a stim.DetectorErrorModel or a stim.Circuit, but got {type(source).__name__}; "
            "each of them is made from text, or from a path with from_file"
        )
    is_circuit, (count, place) = isinstance(source, stim.Circuit), longest_block(source) if folded else (0, 0)
    if count > MAX_REPETITIONS:
        raise ValueError(f"a block is repeated {count:,} times, past the limit of {MAX_REPETITIONS:,}")
    if count > 2 * _CYCLE:
        short = with_repetitions(source, place, _CYCLE + count % _CYCLE)
        _check_limits(short, most)
        if not is_circuit:
            return source
        if longest_block(_model_of(short))[0] > 1:  # Stim finds a period, and then skips the repetitions.
            return _model_of(source)
    if is_circuit:
        _check_limits(source, most)
        source = _model_of(source)
    _check_limits(source, most)
    return source


def longest_block(program: Any) -> tuple[int, int]:
    """The count and the place of the outer repeat block with most repetitions, or a count of 0 if none."""
    blocks = [(getattr(item, "repeat_count", 0), place) for place, item in enumerate(program)]
    return max(blocks, default=(0, 0))


def with_repetitions(program: Any, place: int, count: int) -> Any:
    """The circuit or model, with the block at this place repeated so many times."""
    return program[:place] + program[place].body_copy() * count + program[place + 1 :]


def _model_of(circuit: Any) -> Any:
    try:
        return circuit.detector_error_model(approximate_disjoint_errors=True)
    except ValueError as error:
        if "non-deterministic detectors" not in str(error) or "non-deterministic observables" in str(error):
            raise
        # Usually a mistake in the circuit, which decoding it would hide.
        named = ", ".join(re.findall(r"(?m)^ +(D\d+)", str(error))[:5])
        raise ValueError(
            f"the circuit has non-deterministic detectors, random even without noise ({named}); if that is "
            "meant, decode the model from circuit.detector_error_model(allow_gauge_detectors=True, "
            "approximate_disjoint_errors=True), or from `stim analyze_errors` with those two flags"
        ) from error


def _check_limits(program: Any, most: int) -> None:
    name = "circuit" if hasattr(program, "num_qubits") else "model"
    # The size comes first, because it bounds the sums in stim's own counts, which can overflow.
    if _flat_size(program, 0, most) > most:
        raise ValueError(
            f"with its repeat blocks written out, the {name} is past the limit of {most:,} "
            "instructions and targets; decode fewer rounds" + ", or in windows" * (most == MAX_SIZE)
        )
    for what in "detectors", "observables", "qubits":
        if (count := getattr(program, f"num_{what}", 0)) > MAX_COUNT:
            raise ValueError(
                f"the {name} has {count:,} {what}, past the limit of {MAX_COUNT:,}; "
                "they are counted up to the highest index, so number them without gaps"
            )


def _flat_size(program: Any, depth: int, most: int) -> int:
    """The instructions and targets of the flattened program. Counting stops once it is past `most`."""
    if depth > MAX_DEPTH:
        raise ValueError(_TOO_DEEP)
    is_whole_model = depth == 0 and hasattr(program, "num_errors")
    if is_whole_model and not re.search("repeat|shift|]", text := str(program)):
        return len(program) + sum(map(text.count, "DL^"))  # A flat model is quicker to count as text.
    size = 0
    for item in program:
        if hasattr(item, "repeat_count"):
            size += item.repeat_count * max(1, _flat_size(item.body_copy(), depth + 1, most))
        elif getattr(item, "type", None) == "shift_detectors":
            size += 1 + sum(item.targets_copy())  # A shift by n stands for n detectors.
        else:
            size += 1 + len(item.targets_copy())
        if size > most:
            break
    return size


def mechanisms(source: Any) -> Mechanisms:
    """The matrices of a model or a circuit. Errors with the same effect become one mechanism."""
    model = as_model(source)
    effects, chances, pieces = _errors(model)
    _, firsts, columns = np.unique(column_hashes(effects), return_index=True, return_inverse=True)
    firsts, columns = np.sort(firsts), np.argsort(np.argsort(firsts))[columns]
    probabilities = chances[firsts]
    for error in np.flatnonzero(firsts[columns] != np.arange(len(columns))):
        p, q = chances[error], probabilities[columns[error]]
        probabilities[columns[error]] = p * (1 - q) + q * (1 - p)  # Two flips cancel.
    both, detectors = effects[:, firsts].tocsr(), model.num_detectors
    return Mechanisms(both[:detectors], both[detectors:], probabilities, columns, pieces)


def _errors(model: Any) -> tuple[sparse.csc_array, Float[np.ndarray, " errors"], Any]:
    """The flattened model's errors: the detectors and observables of each, its chance, and its pieces.

    They are read from stim's text, which holds every digit, in a tenth of the time that its objects take.
    """
    errors = re.findall(r"(?m)^error(?:\[[^\]\n]*\])?\((.*)\)(.*)$", str(model.flattened()))
    # Dk becomes k, and Lk becomes its row after the detectors. Each error ends with -1, and a mark is -2.
    text = "".join([f"{targets} -1" for _, targets in errors]).replace("^", "-2").replace("D", "")
    detectors = model.num_detectors  # Stim counts them anew each time.
    text = re.sub(r"L(\d+)", lambda found: str(detectors + int(found[1])), text)
    targets = np.fromstring(text, np.int32, sep=" ")
    is_target, shape = targets >= 0, (detectors + model.num_observables, len(errors))
    error_of, piece_of = np.cumsum(targets == -1), np.cumsum(~is_target)
    effects = mod_2(from_ones(targets[is_target], error_of[is_target], shape)).tocsc()  # A repeat cancels.
    pieces = None
    if (marks := targets == -2).any():
        is_kept = is_target & (targets < detectors) & np.isin(error_of, error_of[marks])
        owners = (error_of - (targets == -1))[~is_target]
        pieces = from_ones(targets[is_kept], piece_of[is_kept], (detectors, len(owners))).tocsc(), owners
    return effects, np.array([float(chance) for chance, _ in errors]), pieces


def read_source(path: PathLike) -> Any:
    """The `stim.DetectorErrorModel` or the `stim.Circuit` in a file. The content tells which."""
    stim = require("stim")
    with as_file_error(path):
        lines = _read_lines(path)
        first = next((line for line in lines if not re.match(r"(?i)\s*(repeat\b|}|#|$)", line)), None)
        if first is None:
            raise ValueError("the file holds no instructions")
        # Both languages have a detector instruction, and ignore letter case.
        is_model = re.match(r"(?i)\s*(error|shift_detectors|logical_observable|detector\b[^#]*\sD\d)", first)
        return _parse(stim.DetectorErrorModel if is_model else stim.Circuit, lines)


def checked_source(path: PathLike, *, folded: bool = False) -> Any:
    """The circuit or model in a file, validated. A circuit is kept as one, since that marks its heralds."""
    source = read_source(path)
    with as_file_error(path):
        as_model(source, folded=folded)
    return source


def _read_lines(path: PathLike) -> list[str]:
    content = read_bytes(path)
    try:
        return decode(content).replace("\xa0", " ").split("\n")
    except ValueError:
        raise ValueError(
            "expected the text of a .dem or .stim file; if it is an archive, unpack it"
        ) from None


def _parse(language: Any, lines: list[str]) -> Any:
    # Stim's parser crashes on very deep blocks, and on a tag that is still open where the text ends.
    text = "\n".join([*lines, ""])
    braces = re.findall(r"\[[^\]\n]*\]|#.*|([{}])", text)
    if any(depth > MAX_DEPTH for depth in itertools.accumulate((b == "{") - (b == "}") for b in braces)):
        raise ValueError(_TOO_DEEP)
    try:
        return language(text)
    except (ValueError, IndexError) as error:
        raise ValueError(
            f"not a valid stim.{language.__name__}: {_first_bad_line(language, lines) or error}"
        ) from None


def _first_bad_line(language: Any, lines: list[str]) -> str | None:
    """Stim's errors give no line number, so each line is parsed alone to find the first bad one."""
    for number, line in enumerate(lines, 1):
        try:
            if "{" not in line and "}" not in line:
                language(line + "\n")
        except (ValueError, IndexError) as error:
            reason = "an unexpected character" if isinstance(error, UnicodeError) else error
            return f"line {number}, {line.strip()[:80]!r}: {reason}"
    return None
