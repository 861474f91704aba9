"""Export as ONNX."""

import json
import math
import sys
from dataclasses import replace
from pathlib import Path
from typing import TYPE_CHECKING, Any

import numpy as np
import torch
from numpy.typing import NDArray
from torch import nn

from ..._checks import check_flag
from ..._files import Output, PathLike, write_files
from ..._model import FittedModel, aggregate_of
from ...dynamics.cells import Vectors
from ...estimators import MEMSClassifier, NetworkEstimator, fitted_model
from ...networks import RNN, ContinuousNetwork
from .._checks import channels_need_double, targets_need_double
from .._graph import evaluate, last_block, lower
from ._builder import Builder, Node, applied

if TYPE_CHECKING:
    from onnx import TensorProto

_OPSET, _IR_VERSION = 17, 8
_MOST_UNROLLED = 1024


def export_onnx(
    clf: Any, path: PathLike, *, verbose: bool = True, unroll: bool = False, overwrite: bool = False
) -> Path:
    """Write any of our estimators but the MEMS one as an ONNX file. It needs the extra "onnx".

    The graph takes ``windows``, float32 of shape (windows, channels, time) in the training data's
    units, and gives ``probabilities``, or a regressor's ``values`` of shape (windows, targets) in
    the targets' units. Scaling is inside, and NaN holds the last valid sample. Where a channel or a
    target varies too little beside its offset for float32, the input or the output is float64.
    The number of windows is free, and so is their length for all but the MLP. The file's metadata
    has the classes or targets, the channels' names and the sample period.

    Parameters
    ----------
    clf : classifier or regressor
        Fitted. A CTRNN takes the solver steps of ``predict_proba``; for dopri5, fine rk4 steps.
    path : path
        The file to write.
    verbose : bool, default=True
        Whether to print the file's size, its working memory and its multiply-adds, to standard
        error.
    unroll : bool, default=False
        Whether to fix the windows' length at that of training, and write each step out. The graph
        then has no ``Scan``, which converters for microcontrollers lack. It takes up to 1,024
        samples.
    overwrite : bool, default=False
        Whether to replace a file that sktime-ctrnn did not write, or that was changed since.

    Returns
    -------
    Path
    """
    model = _model_of(clf)
    check_flag("unroll", unroll)
    if unroll and model.length > _MOST_UNROLLED:
        raise ValueError(
            f"unroll takes windows of up to {_MOST_UNROLLED:,} samples, and these have "
            f"{model.length:,}. Export C instead."
        )
    content = _serialised(model, unroll)
    write_files([Output(path, "ONNX model", content)], overwrite=overwrite)
    if verbose:
        work, values = _cost(model)
        print(
            f"Flash: {len(content):,} bytes for the file, plus the ONNX runtime.",
            f"RAM: about {4 * values:,} bytes for one window, plus the ONNX runtime.",
            f"Multiply-adds per sample: about {work:,}.",
            sep="\n",
            file=sys.stderr,
        )
    return Path(path)


def simulate_onnx(clf: Any, X: Any) -> NDArray[np.float64]:
    """Run windows of one length through the export, in onnxruntime."""
    import onnxruntime

    model = _model_of(clf)
    session = onnxruntime.InferenceSession(_serialised(model), providers=["CPUExecutionProvider"])
    dtype = np.float64 if channels_need_double(model) else np.float32
    (answers,) = session.run(None, {"windows": model.panel(X).values.astype(dtype)})
    return model.as_predicted(answers.astype(float))


def _model_of(clf: Any) -> FittedModel:
    model = fitted_model(clf) if isinstance(clf, NetworkEstimator) else clf
    if isinstance(clf, MEMSClassifier):
        raise TypeError("A MEMSClassifier describes a device, and has no ONNX. See build_table.")
    if not isinstance(model, FittedModel):
        raise TypeError(
            f"export_onnx takes one of our classifiers, not a {type(clf).__name__}. Of a monitor, "
            "export its estimator_."
        )
    return model


def _serialised(model: FittedModel, unroll: bool = False) -> bytes:
    try:
        import onnx
    except ImportError as error:
        raise ImportError("export_onnx needs onnx. Install this package's extra 'onnx'.") from error
    builder = Builder(onnx, model.length if unroll else None)
    x = _standardised(builder, model, Node(builder, "windows"))
    last = last_block(model)
    if model.is_regressor:
        result = _values(builder, model, x, is_one_piece=unroll or model.network.needs_one_length)
    else:
        result = builder.softmax(_outputs(builder, model, x))
    builder.nodes.append(onnx.helper.make_node("Identity", [result.name], [last.stage.name]))
    time = model.length if unroll or model.network.needs_one_length else "time"
    inputs = [
        builder.described("windows", ["windows", model.channels, time], channels_need_double(model))
    ]
    outputs = [
        builder.described(
            last.stage.name, ["windows", last.stage.units], targets_need_double(model)
        )
    ]
    file = onnx.helper.make_model(
        onnx.helper.make_graph(
            builder.nodes, model.task.estimator_type, inputs, outputs, _used(builder)
        ),
        opset_imports=[onnx.helper.make_opsetid("", _OPSET)],
        ir_version=_IR_VERSION,
        producer_name="sktime-ctrnn",
    )
    facts = {
        "targets" if model.is_regressor else "classes": model.task.titles,
        "channel_names": model.channel_names,
        "channel_units": model.units,
        "seconds_per_sample": model.seconds_per_sample,
    }
    onnx.helper.set_model_props(file, {key: json.dumps(value) for key, value in facts.items()})
    onnx.checker.check_model(file)
    return bytes(file.SerializeToString())


def _outputs(builder: Builder, model: FittedModel, x: Node) -> Node:
    """Return the head's outputs for standardised samples of (time, batch, channels)."""
    if isinstance(model.network, ContinuousNetwork | RNN):
        lowered = lower(model, both_ways=True)
        without_last_block = replace(lowered, blocks=lowered.blocks[:-1])
        return evaluate(without_last_block, builder, x)
    with torch.no_grad():
        return applied(builder, [model.network], x)


def _values(builder: Builder, model: FittedModel, x: Node, is_one_piece: bool) -> Node:
    """Return a regressor's values, as ``predict`` gives them."""
    if is_one_piece or aggregate_of(model) is None:
        outputs, samples = _outputs(builder, model, x), builder.length(x)
    else:
        outputs, samples = _outputs_of_pieces(builder, model, x)
    weights, is_double = last_block(model).weights, targets_need_double(model)
    mean = (
        builder.double_constant(weights["mean"]) if is_double else builder.constant(weights["mean"])
    )
    values = builder.as_float(outputs * weights["spread"], is_double) + mean
    if model.adds_up:
        return values * builder.as_float(samples / float(model.usual_length), is_double)
    return values


def _outputs_of_pieces(builder: Builder, model: FittedModel, x: Node) -> tuple[Node, Node]:
    """Cut long windows into pieces of the training length, and a rest.

    Return their average outputs, and the number of samples that those stand for.
    """
    time = builder.call("Shape", x, end=1)
    size = builder.call("Min", time, [model.length])
    count, rest = builder.call("Div", time, size), builder.call("Mod", time, size)
    stop = builder.call("Sub", time, rest)
    # The network cannot run on an empty rest. So it then gets the last sample, with a weight of 0.
    start = builder.call("Min", stop, builder.call("Sub", time, [1]))

    def reshaped(node: Node, *sizes: Node | list[int]) -> Node:
        return builder.call("Reshape", node, builder.call("Concat", *sizes, axis=0))

    def cut(samples: Node) -> tuple[Node, Node]:
        """Return (pieces, time, batch, channels), and the rest."""
        whole = builder.call("Slice", samples, [0], stop, [0])
        pieces = reshaped(whole, count, size, [-1, model.channels])
        return pieces, builder.call("Slice", samples, start, time, [0])

    pieces, end = cut(x)
    batch = reshaped(builder.turned(pieces, 1, 0, 2, 3), size, [-1, model.channels])
    outputs = reshaped(_outputs(builder, model, batch), count, [-1, model.task.n_outputs])
    end_outputs, end_weight = _outputs(builder, model, end), builder.as_float(rest)
    if aggregate_of(model) == "last":
        before, samples = builder.call("Gather", outputs, -1), builder.as_float(size)
        return before + (end_outputs - before) * (end_weight / samples), samples

    is_missing = builder.call("IsNaN", builder.turned(Node(builder, "windows"), 2, 0, 1))
    valid_pieces, valid_end = cut(1.0 - builder.as_float(is_missing))
    # A piece without a valid sample weighs nothing.
    is_measured = builder.call("ReduceMax", valid_pieces, axes=[1], keepdims=0)
    weights = builder.call("ReduceMax", is_measured, axes=[2]) * builder.as_float(size)
    is_measured = builder.call("ReduceMax", valid_end, axes=[0], keepdims=0)
    end_weight = builder.call("ReduceMax", is_measured, axes=[1]) * end_weight
    total = builder.call("ReduceSum", weights * outputs, [0], keepdims=0) + end_weight * end_outputs
    samples = builder.call("ReduceSum", weights, [0], keepdims=0) + end_weight
    return total / samples, samples


def _standardised(builder: Builder, model: FittedModel, windows: Node) -> Node:
    """Return the scaled samples as (time, batch, channels), with the missing ones held."""
    mean = model.inputs.mean
    x = builder.turned(windows, 2, 0, 1)
    if channels_need_double(model):
        x = builder.as_float(x - builder.double_constant(mean))
    else:
        x = x - mean - (mean - mean.astype(np.float32))

    def hold(state: Vectors, sample: Node) -> Vectors:
        return {"held": builder.call("Where", builder.call("IsNaN", sample), state["held"], sample)}

    start = {"held": builder.zeros(windows, model.channels)}
    return builder.loop(hold, start, x / model.inputs.scale, kept=["held"])[1]


def _used(builder: Builder) -> list["TensorProto"]:
    """Return the constants that some node reads, as runtimes warn of the others."""
    nodes = list(builder.nodes)
    nodes += [inner for node in builder.nodes for a in node.attribute for inner in a.g.node]
    names = {name for node in nodes for name in node.input}
    return [constant for constant in builder.constants if constant.name in names]


def _cost(model: FittedModel) -> tuple[int, int]:
    """Return the multiply-adds per sample, and the values that a window needs at once."""
    network, length = model.network, model.length
    if isinstance(network, ContinuousNetwork | RNN):
        return lower(model, both_ways=True).multiply_adds, 3 * model.channels * length
    work, widest, steps = 0, model.channels * length, length
    for name, module in network.named_modules():
        is_per_step = name.startswith(("blocks", "mixer")) or isinstance(module, nn.RNNBase)
        for weight in (p for p in module.parameters(recurse=False) if p.ndim > 1):
            work += weight.numel() * (steps if is_per_step else 1)
            widest = max(widest, len(weight) * (steps if is_per_step else 1))
        if isinstance(module, nn.Conv1d):
            steps = math.ceil(steps / network.blocks[0].pool)  # type: ignore[index, union-attr]
    return round(work / length), 2 * widest
