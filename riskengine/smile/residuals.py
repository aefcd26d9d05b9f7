"""A last small correction of an LMM's volatilities, towards the quotes that its smooth surface passes by."""

from dataclasses import replace

import numpy as np

from riskengine.arrays import Vector
from riskengine.lmm.model import LiborModel
from riskengine.lmm.swaptions import Swaptions

_MISS = 0.0025  # the standard deviation of the relative miss that may remain in a quote
_CHANGE = 0.05  # that of each part of a volatility's relative change: its time cell's, its forward's and its own
_LIMIT = 0.25  # which no change in a logarithm reaches, so that a wild quote cannot bend the model far


def closer_to(model: LiborModel, swaptions: Swaptions, targets: Vector) -> LiborModel:
    """Return the model with its volatilities scaled towards these normal volatilities at the money.

    It takes one step of ridge regression, and so is a smooth function of the targets.
    """
    vectors = np.einsum("sk,ckf->scf", swaptions.exposures, model.vectors, optimize=True)
    weighted = swaptions.durations(model.times)[:, :, None] * vectors
    fitted, slopes, _ = swaptions.normal_volatilities(np.einsum("scf,scf->s", weighted, vectors))
    # The derivatives [swaption, cell, forward] of the logarithms of the fitted volatilities to those of the model's.
    effects = (weighted @ model.factors.T) * model.volatilities
    effects *= ((2 * slopes / fitted)[:, None] * swaptions.exposures)[:, None]
    responses = _CHANGE**2 * (effects + effects.sum(axis=2, keepdims=True) + effects.sum(axis=1, keepdims=True))
    covariance = np.tensordot(effects, responses, ((1, 2), (1, 2))) + _MISS**2 * np.eye(len(targets))
    changes = np.tensordot(np.linalg.solve(covariance, np.log(targets / fitted)), responses, 1)
    return replace(model, volatilities=model.volatilities * np.exp(_LIMIT * np.tanh(changes / _LIMIT)))
