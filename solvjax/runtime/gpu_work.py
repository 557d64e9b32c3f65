"""What a program for a GPU launches and moves, read from the compiler's text of it."""

import math
import re
from collections.abc import Iterator
from typing import NamedTuple

_COMPUTATION = re.compile(r"^(ENTRY )?%([\w.-]+) .*\{\n((?:  .*\n)*)\}", re.MULTILINE)
_INSTRUCTION = re.compile(r"  (?:ROOT )?%([\w.-]+) = (.*?) ([a-z][\w-]*)\((.*?)\)(?:, (.*))?$", re.MULTILINE)
_ARRAY = re.compile(r"\b(pred|[a-z]+\d+)\[([\d,]*)\]")
_NAME = re.compile(r"%([\w.-]+)")
_KNOWN_STEPS = re.compile(r'"known_trip_count":\{"n":"(\d+)"')

_NO_KERNEL = {"parameter", "constant", "tuple", "get-tuple-element", "bitcast", "opt-barrier", "add-dependency"}
_RUNS_OTHERS = {"while", "conditional", "call"}
_READS_A_PART = {"slice", "dynamic-slice", "gather"}


class _Instruction(NamedTuple):
    name: str
    result: str
    operation: str
    arguments: str
    attributes: str

    @property
    def size(self) -> int:
        """The bytes of its result."""
        return sum(
            (1 if kind == "pred" else int(re.sub(r"\D", "", kind)) // 8)
            * math.prod(map(int, re.findall(r"\d+", shape)))
            for kind, shape in _ARRAY.findall(self.result)
        )

    @property
    def operands(self) -> list[str]:
        return _NAME.findall(self.arguments)

    @property
    def called(self) -> list[str]:
        """The computations that it runs."""
        return _NAME.findall(self.attributes.split("metadata=")[0].split("control-predecessors=")[0])


_Computation = dict[str, _Instruction]


class Work(NamedTuple):
    """The kernels of a program, and the bytes that they read and write if each loop of unknown length takes one step.

    ``longest_loop`` counts the steps of loops whose length is known. ``unordered_sums`` are scatters that add floats,
    whose rounding on a GPU varies from run to run.
    """

    kernels_outside_loops: int
    kernels_in_loops: int
    bytes_moved: int
    longest_loop: int
    unordered_sums: int


def _read_of(parameter: _Instruction, body: _Computation) -> int:
    """The bytes that a fused kernel reads of an argument, which may be only the slices that it takes."""
    users = [user for user in body.values() if parameter.name in user.operands]
    if all(user.operation in _READS_A_PART and user.operands[0] == parameter.name for user in users):
        return min(parameter.size, sum(user.size for user in users))
    return parameter.size


def _moved_by(kernel: _Instruction, own: _Computation, computations: dict[str, _Computation]) -> int:
    if kernel.operation != "fusion":
        return kernel.size + sum(own[name].size for name in set(kernel.operands))
    body = computations[kernel.called[0]]
    parameters = [each for each in body.values() if each.operation == "parameter"]
    return kernel.size + sum(_read_of(parameter, body) for parameter in parameters)


def _kernels(name: str, computations: dict[str, _Computation]) -> Iterator[tuple[int, int | None]]:
    """For each kernel of a computation: its bytes, and the steps of the loops around it, or None outside any."""
    own = computations[name]
    for each in own.values():
        if each.operation in _RUNS_OTHERS:
            known = _KNOWN_STEPS.search(each.attributes)
            for called in each.called:
                for moved, steps in _kernels(called, computations):
                    if each.operation == "while":
                        steps = (steps or 1) * (int(known[1]) if known else 1)
                    yield 0 if each.operation == "conditional" else moved, steps  # a branch may not be taken
        elif each.operation not in _NO_KERNEL and not each.operation.endswith("-done"):
            yield _moved_by(each, own, computations), None


def _is_unordered_sum(instruction: _Instruction, computations: dict[str, _Computation]) -> bool:
    if instruction.operation != "scatter" or not instruction.result.startswith("f"):
        return False
    adds = any(step.operation == "add" for step in computations[instruction.called[0]].values())
    return adds and "unique_indices=true" not in instruction.attributes


def work_of(text: str) -> Work:
    """The work of a compiled program, from its ``as_text()``."""
    found = _COMPUTATION.findall(text)
    computations = {
        name: {fields[0]: _Instruction(*fields) for fields in _INSTRUCTION.findall(body)} for _, name, body in found
    }
    [entry] = [name for is_entry, name, _ in found if is_entry]
    kernels = list(_kernels(entry, computations))
    instructions = [each for computation in computations.values() for each in computation.values()]
    return Work(
        kernels_outside_loops=sum(steps is None for _, steps in kernels),
        kernels_in_loops=sum(steps is not None for _, steps in kernels),
        bytes_moved=sum(moved * (steps or 1) for moved, steps in kernels),
        longest_loop=max(map(int, _KNOWN_STEPS.findall(text)), default=0),
        unordered_sums=sum(_is_unordered_sum(each, computations) for each in instructions),
    )
