"""Writes ONNX nodes as calls. Arrays and numbers among the arguments become constants."""

from collections.abc import Collection, Sequence
from typing import Any, TypeAlias

import numpy as np
import onnx
from onnx import helper, numpy_helper

from promise.contract.errors import InputError
from promise.rows.blocks import Array

# A tensor's name in the graph.
Tensor: TypeAlias = str
Operand: TypeAlias = "Tensor | Array | float | Sequence[int]"

_OPSETS = {"": 18, "ai.onnx.ml": 3}
_ML_OPERATORS = ("LabelEncoder", "TreeEnsembleRegressor")
_RUNTIME_DOMAIN = "com.microsoft"
_IR_VERSION = 8
# One protobuf message holds at most 2 GiB.
_MOST_BYTES = 2**31 - 2**26


class Graph:
    """Our own tensors' names begin as none of the `reserved` ones do."""

    def __init__(self, reserved: Collection[str]):
        self._model = helper.make_model(
            helper.make_graph([], "promise", [], []),
            opset_imports=[helper.make_opsetid(*opset) for opset in _OPSETS.items()],
            ir_version=_IR_VERSION,
        )
        self._prefix, self._count, self._bytes = "_", 0, 0
        while any(name.startswith(self._prefix) for name in reserved):
            self._prefix += "_"

    def input(self, name: str, kind: int) -> Tensor:
        self._model.graph.input.append(helper.make_tensor_value_info(name, kind, ["rows", 1]))
        return name

    def output(self, name: str, tensor: Tensor, kind: int, *width: int) -> None:
        self._model.graph.node.append(helper.make_node("Identity", [tensor], [name]))
        self._model.graph.output.append(helper.make_tensor_value_info(name, kind, ["rows", *width]))

    def __call__(self, operator: str, *operands: Operand, **attributes: Any) -> Tensor:
        inputs, output = [self.tensor(operand) for operand in operands], self._new_name()
        domain = "ai.onnx.ml" if operator in _ML_OPERATORS else None
        if operator == "Tokenizer":  # Only a graph that has one asks for onnxruntime's operators.
            domain, opset = _RUNTIME_DOMAIN, helper.make_opsetid(_RUNTIME_DOMAIN, 1)
            self._model.opset_import.extend([] if opset in self._model.opset_import else [opset])
        node = helper.make_node(operator, inputs, [output], domain=domain)
        for name, value in attributes.items():
            node.attribute.append(_attribute(name, value))
        self._spend(node.ByteSize())
        self._model.graph.node.append(node)
        return output

    def tensor(self, operand: Operand) -> Tensor:
        """Real numbers are double throughout."""
        if isinstance(operand, str):
            return operand
        array = np.asarray(operand)
        array = array.astype({"f": np.float64, "i": np.int64}.get(array.dtype.kind, array.dtype))
        self._spend(array.nbytes)
        name = self._new_name()
        self._model.graph.initializer.append(numpy_helper.from_array(array, name))
        return name

    def double(self, tensor: Tensor) -> Tensor:
        return self("Cast", tensor, to=onnx.TensorProto.DOUBLE)

    def side_by_side(self, tensors: Sequence[Tensor]) -> Tensor:
        return tensors[0] if len(tensors) == 1 else self("Concat", *tensors, axis=1)

    def total(self, tensors: Sequence[Tensor]) -> Tensor:
        return tensors[0] if len(tensors) == 1 else self("Sum", *tensors)

    def sorted(self, tensor: Tensor, width: int) -> Tensor:
        """Each row in rising order."""
        values = self("TopK", tensor, [width], largest=0)
        self._model.graph.node[-1].output.append(self._new_name())
        return values

    def cosines(self, arguments: Tensor, phases: Array) -> Tensor:
        """Runtimes have had a sine for doubles much longer than a cosine."""
        return self("Sin", self("Add", arguments, phases + np.pi / 2))

    def finished(self, version: str, metadata: dict[str, str]) -> bytes:
        self._model.producer_name, self._model.producer_version = "promise-train", version
        helper.set_model_props(self._model, metadata)
        return self._model.SerializeToString()

    def _new_name(self) -> str:
        self._count += 1
        return f"{self._prefix}{self._count}"

    def _spend(self, size: int) -> None:
        self._bytes += size
        if self._bytes > _MOST_BYTES:
            message = "This model is too large for an ONNX file, which holds at most 2 GB."
            raise InputError(message, code="not_exportable")


def _attribute(name: str, value: Any) -> onnx.AttributeProto:
    """`make_attribute` checks each entry's type, which takes seconds for a forest."""
    if isinstance(value, list) and isinstance(value[0], int):
        return onnx.AttributeProto(name=name, type=onnx.AttributeProto.INTS, ints=value)
    return helper.make_attribute(name, value)
