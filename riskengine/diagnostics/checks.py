"""The checks that `diagnostics.checks` may list.

Each takes the date's market and the previous date's, or None, and yields `Finding`s.
"""

from collections.abc import Callable, Iterator

from riskengine.calibration import Market
from riskengine.diagnostics import simulated, smiles, stability, structure
from riskengine.diagnostics.finding import Finding

CHECKS: dict[str, Callable[[Market, Market | None], Iterator[Finding]]] = {
    "term_structure": structure.check_term_structure,
    "terminal_correlation": structure.check_terminal_correlation,
    "infra_correlation": structure.check_infra_correlation,
    "stability": stability.check_stability,
    "shifted_quotes": stability.check_shifted_quotes,
    "leave_one_out": stability.check_leave_one_out,
    "simulation": simulated.check_simulation,
    "swap_market_model": simulated.check_swap_market_model,
    "density": smiles.check_density,
    "sabr_simulation": smiles.check_sabr_simulation,
    "lambda_sabr": smiles.check_lambda_sabr,
    "smile_simulation": smiles.check_smile_simulation,
}
# The checks whose findings may call for a warning. Each function returns the warning, or an empty text.
WARNINGS: dict[str, Callable[[list[Finding]], str]] = {
    "infra_correlation": structure.infra_correlation_warning,
    "density": smiles.density_warning,
}
