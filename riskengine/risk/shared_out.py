"""The warning that goes with a smile model's DV01s and vegas, which are found by groups of quotes."""

import numpy as np

from riskengine.pricing.book import Book
from riskengine.risk.greeks import Greeks
from riskengine.settings import SMILE_MODELS


def shared_out_warnings(book: Book, greeks: Greeks) -> dict[int, str]:
    """A warning, by position, for each trade that has DV01s or vegas under a smile model."""
    has_buckets = book.live & greeks.simulated & (np.diff(greeks.buckets.indptr) > 0)
    return {
        position: f"its DV01s and vegas under {model} are shared out within groups of quotes, as the plain LMM has "
        "them, so only each group's total is the model's own."
        for position in np.flatnonzero(has_buckets).tolist()
        if (model := book.contracts[position].model) in SMILE_MODELS and position not in greeks.failures
    }
