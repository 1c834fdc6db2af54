"""A job's model in another format. It is made in a child process, which alone loads `onnx`."""

from pathlib import Path

from promise.model.fitted import load_model


def onnx_of(model_file: Path) -> bytes:
    from promise.model.export.build import to_onnx

    return to_onnx(load_model(model_file))
