"""Pruning, on a device that lacks float64."""

import torch

from sktime_ctrnn.networks._head import Pruner


class WithoutFloat64(torch.Tensor):
    """Stands in for a tensor on one of Apple's GPUs."""

    @classmethod
    def __torch_function__(cls, func, types, args=(), kwargs=None):
        result = super().__torch_function__(func, types, args, kwargs)
        if func is torch.Tensor.cpu:
            return result.as_subclass(torch.Tensor)
        with torch._C.DisableTorchFunctionSubclass():
            if isinstance(result, cls) and result.dtype == torch.float64:
                raise TypeError("This device has no float64.")
        return result


def test_pruning_keeps_the_costliest_weights_without_float64_on_the_device():
    matrix = torch.tensor([[1.0, 2.0], [3.0, 4.0]]).as_subclass(WithoutFloat64)
    # The squares of these gradients overflow float32.
    matrix.grad = torch.tensor([[1e30, 0.0], [1e20, 1e25]]).as_subclass(WithoutFloat64)
    pruner = Pruner(budget=2)
    pruner.apply([matrix])
    pruner.choose([matrix], done=1.0)
    pruner.apply([matrix])
    assert matrix.tolist() == [[1, 0], [0, 4]]
