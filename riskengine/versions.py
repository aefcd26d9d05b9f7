"""The results version of each model, product and stage.

A stored date records the versions of those that it used, and is stale once one of them is raised. Raise a version
when a change alters stored results, and never for one that does not. `tests/test_results.py` holds the code to that.
"""

# Whatever is not listed is at version 1.
RESULTS_VERSIONS: dict[str, int] = {
    "arrears_cap": 2,
    "arrears_swap": 2,
    "bermudan": 2,
    "callable_swap": 2,
    "cube": 2,
    "lambda_sabr_lmm": 2,
    "mixture": 2,
    "quotes": 2,
    "range_accrual": 2,
    "ratchet_cap": 2,
    "sabr_lmm": 2,
    "shifted_lmm": 2,
    "sticky_cap": 2,
    "swaption": 2,
    "var": 2,
}


def results_version(name: str) -> int:
    """The results version of the model, product or stage of that name."""
    return RESULTS_VERSIONS.get(name, 1)
