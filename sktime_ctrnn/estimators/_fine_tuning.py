"""Adapting a fitted model's last layers to a little new data.

The rest of the network stays, and so do its features. Features drawn around the stored
landmarks therefore stand in for the training data, and keep its classes from being forgotten.
"""

import copy
from dataclasses import replace
from typing import Any

import numpy as np
import torch
from numpy.typing import NDArray
from torch import Tensor, nn

from .._model import FittedModel
from .._panel import Panel
from ..networks import apply_head
from ..training import Augmentation, Augmenter
from ._targets import encode_labels

_STEPS, _BATCH, _LR = 300, 128, 0.01
# The weight of a remembered class that the new data has too, and of one that it lacks. Each
# known class of the new data weighs 1. A new one weighs as an absent one, or it would lose to it.
_SHARED_WEIGHT, _ABSENT_WEIGHT = 0.1, 8.0
_AUGMENTED_WINDOWS = 1500
_SMOOTHING = 0.1


def fine_tuned(
    model: FittedModel,
    panel: Panel,
    y: Any,
    augmentation: Augmentation | None,
    rng: np.random.Generator,
) -> FittedModel:
    """Return a copy that is adapted to some checked windows."""
    given, own_targets = encode_labels(y, len(panel), warn_of_one=False)
    classes = _united(model.classes, given)
    places = np.searchsorted(classes, model.classes)
    targets = np.searchsorted(classes, given)[own_targets]
    features = model.features(panel)
    if not np.isfinite(features).all():
        raise ValueError("The network overflows on X. Check that it is in the training units.")

    pool, labels, weights = _new_examples(model, panel, features, targets, augmentation, rng)
    weights *= np.where(np.isin(labels, places), 1, _ABSENT_WEIGHT)
    wanted = np.eye(len(classes))[labels] * (1 - _SMOOTHING) + _SMOOTHING / len(classes)
    old: Any
    owners: Any
    if model.landmarks is not None:
        old, owners = model.landmarks.samples(400 * len(model.classes), rng)
    else:
        old, owners = _without_landmarks(features, targets, places)
    answers = np.zeros((len(old), len(classes)))
    answers[:, places] = torch.from_numpy(model.classify(old)).softmax(1).numpy()
    old_weights = np.where(np.isin(places[owners], targets), _SHARED_WEIGHT, _ABSENT_WEIGHT)
    old_weights /= np.bincount(owners)[owners]

    examples = np.vstack([pool, old]), np.vstack([wanted, answers])
    with torch.inference_mode(False), torch.enable_grad():
        network = copy.deepcopy(model.network)
        _widen(network.last_layers()[-1], places, len(classes))
        _train(network, *examples, np.concatenate([weights, old_weights]), rng)
    landmarks = model.landmarks and model.landmarks.including(features, targets, places)
    envelope = model.stored_envelope and model.stored_envelope.including(panel)
    return replace(
        model, network=network, classes=classes, landmarks=landmarks, stored_envelope=envelope
    )


def _united(known: NDArray[Any], given: NDArray[Any]) -> NDArray[Any]:
    if isinstance(known.tolist()[0], str) != isinstance(given.tolist()[0], str):
        raise ValueError(
            f"y has labels such as {given.tolist()[0]!r}, but the model's are such as "
            f"{known.tolist()[0]!r}. Give them the same type."
        )
    return known if np.isin(given, known).all() else np.union1d(known, given)


def _new_examples(
    model: FittedModel,
    panel: Panel,
    features: NDArray[np.float64],
    targets: NDArray[np.int64],
    augmentation: Augmentation | None,
    rng: np.random.Generator,
) -> tuple[NDArray[np.float64], NDArray[np.int64], NDArray[np.float64]]:
    """Return features, their classes, and weights that add up to 1 in each class."""
    pool = [features]
    if augmentation is not None:
        augmenter = Augmenter(augmentation, replace(panel, names=model.channel_names), model.inputs)
        copies = min(_AUGMENTED_WINDOWS // len(panel), 16)
        pool += [model.features(augmenter(panel, rng)) for _ in range(copies)]
    targets = np.tile(targets, len(pool))
    return np.vstack(pool), targets, 1 / np.bincount(targets)[targets]


def _without_landmarks(
    features: NDArray[np.float64], targets: NDArray[np.int64], places: NDArray[np.intp]
) -> tuple[NDArray[np.float64], NDArray[np.intp]]:
    """Let the new windows themselves recall a model of format 1, if they can."""
    if not np.isin(places, targets).all():
        raise ValueError(
            "This model is from a release that kept no summary of its training data, so it would "
            "forget the classes that y lacks. Give windows of every class, or fit it again."
        )
    known = np.isin(targets, places)
    return features[known], np.searchsorted(places, targets[known])


def _widen(layer: nn.Linear, places: NDArray[np.intp], classes: int) -> None:
    """Give the output layer a row for each new class, which starts as the mean of the others."""
    for name in ("weight", "bias"):
        old = getattr(layer, name).detach()
        new = old.mean(0).expand(classes, *old.shape[1:]).clone()
        new[torch.from_numpy(places)] = old
        setattr(layer, name, nn.Parameter(new))
    layer.out_features = classes


def _train(
    network: Any,
    features: NDArray[np.floating],
    wanted: NDArray[np.floating],
    weights: NDArray[np.float64],
    rng: np.random.Generator,
) -> None:
    layers = network.last_layers()
    parameters = [p for layer in layers for p in (layer.weight, layer.bias)]
    x, answers = (torch.from_numpy(array).to(parameters[0]) for array in (features, wanted))
    chips = getattr(network, "training_chips", None)
    limit: float = getattr(chips, "weight_range", None) or 0.0
    is_pruned = getattr(network, "pruner", None) is not None
    masks = [(layer.weight, layer.weight != 0) for layer in layers if is_pruned]

    def drawn(parameter: Tensor) -> Tensor:
        """Go on training for the mismatch that the model was trained for."""
        errors = rng.normal(1, chips.mismatch, tuple(parameter.shape)) if chips else np.ones(1)
        return parameter * torch.from_numpy(errors).to(parameter)

    # A step then moves each logit by about as much, however wide or large the features are.
    reach = float(x.abs().sum(1).mean())
    optimizer = torch.optim.Adam(parameters, _LR * min(40 / max(reach, 1e-9), 1))
    schedule = torch.optim.lr_scheduler.CosineAnnealingLR(optimizer, _STEPS)
    for rows in torch.from_numpy(rng.choice(len(x), (_STEPS, _BATCH), p=weights / weights.sum())):
        logits = apply_head(x[rows], [(drawn(each.weight), drawn(each.bias)) for each in layers])
        optimizer.zero_grad()
        nn.functional.cross_entropy(logits, answers[rows]).backward()
        optimizer.step()
        schedule.step()
        for weight, mask in masks:
            weight.data.mul_(mask)
        for parameter in parameters if limit else ():
            parameter.data.clamp_(-limit, limit)
    optimizer.zero_grad()
    for parameter in parameters:  # as a model file holds them
        parameter.data = parameter.data.float().to(parameter)
