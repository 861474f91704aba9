"""The skorch net, batching and augmentation. Internal."""

from ._augment import (
    Augmentation,
    Augmenter,
    automatic_augmentation,
    by_device,
    moving_sensors,
    rotation_notice,
    usual_augmentation,
)
from ._batches import Batches
from ._inputs import InputStage
from ._net import Epoch, train
from ._recipe import Recipe

__all__ = [
    "Augmentation",
    "Augmenter",
    "Batches",
    "Epoch",
    "InputStage",
    "Recipe",
    "automatic_augmentation",
    "by_device",
    "moving_sensors",
    "rotation_notice",
    "train",
    "usual_augmentation",
]
