"""Our PyTorch layers beside torch's GRU and ncps's layers, forward and backward.

Run it on an idle machine. Every contender gets one thread.
"""

from functools import partial

import torch
from common import median_seconds, publish, with_processor
from ncps.torch import LTC, CfC
from threadpoolctl import threadpool_limits

from sktime_ctrnn.nn import CTRNN, ResonantCTRNN

BATCH, SAMPLES, CHANNELS, CELLS = 64, 128, 6, 16


def forward_and_backward(layer: torch.nn.Module, x: torch.Tensor) -> None:
    layer.zero_grad()
    states, _ = layer(x)
    states.square().mean().backward()


def main() -> None:
    torch.manual_seed(0)
    x = torch.randn(BATCH, SAMPLES, CHANNELS, requires_grad=True)
    ours = {"`CTRNN`": CTRNN(CHANNELS, CELLS), "`ResonantCTRNN`": ResonantCTRNN(CHANNELS, CELLS)}
    others = {
        "torch's `GRU`": torch.nn.GRU(CHANNELS, CELLS, batch_first=True),
        "ncps's `CfC`": CfC(CHANNELS, CELLS),
        "ncps's `CfC` without a backbone": CfC(CHANNELS, CELLS, backbone_layers=0),
        "ncps's `LTC`": LTC(CHANNELS, CELLS),
    }
    layers = ours | others
    jobs = {name: partial(forward_and_backward, layer, x) for name, layer in layers.items()}
    median_seconds(jobs, repeats=2)  # which may compile
    seconds = median_seconds(jobs, repeats=21)
    fastest_other = min(seconds[name] for name in others)
    figures = {
        name: {
            "parameters": sum(p.numel() for p in layer.parameters() if p.requires_grad),
            "forward and backward, ms": round(1000 * seconds[name], 1),
            "times as fast as the fastest peer": round(fastest_other / seconds[name], 2),
        }
        for name, layer in layers.items()
    }
    publish("layers", with_processor(figures))


if __name__ == "__main__":
    torch.set_num_threads(1)
    with threadpool_limits(1):
        main()
