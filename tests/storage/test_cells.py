from datetime import date

import pytest

from riskengine import EngineError
from storage.inputs.dates import DateReader
from storage.inputs.numbers import parse_amount


@pytest.mark.parametrize(
    "cell",
    [
        "2024-03-28", "2024-03-28 22:00:00+00:00", "2024-03-28T09:30:00Z", "2024/3/28", "20240328", "28/03/2024",
        "3/28/24",
        "28.03.2024", "28-Mar-24", "28 March 2024", "Mar 28, 2024", "Thursday, March 28, 2024", "28MAR2024", "45379",
    ],
)  # fmt: skip
def test_date_spellings(cell):
    assert DateReader([cell], None)(cell) == date(2024, 3, 28)


def test_the_order_of_day_and_month_is_never_guessed():
    with pytest.raises(EngineError, match="Set date_format"):
        DateReader(["03/04/2024"], None)("03/04/2024")
    with pytest.raises(EngineError, match="Use one order"):
        DateReader(["13/04/2024", "04/13/2024"], None)("13/04/2024")
    assert DateReader(["03/04/2024", "04/15/2024"], None)("03/04/2024") == date(2024, 3, 4)
    assert DateReader([], "%d/%m/%Y")("03/04/2024 17:00") == date(2024, 4, 3)


@pytest.mark.parametrize(
    ("cell", "mark", "amount"),
    [
        ("10,000,000", None, 1e7), ("10.000.000", None, 1e7), ("10 000 000", None, 1e7), ("10m", None, 1e7),
        ("1E+07", None, 1e7), ("2.5bn", None, 2.5e9), ("1.250,50", None, 1250.5), ("(1,250.50)", None, -1250.5),
        ("1,250", ".", 1250), ("400.000", ",", 400_000),
    ],
)  # fmt: skip
def test_amounts(cell, mark, amount):
    assert parse_amount(cell, mark) == amount


@pytest.mark.parametrize("cell", ["1,250", "ten", "1,2,3", "1.5.2m", "inf"])
def test_unclear_amounts_are_refused(cell):
    with pytest.raises(EngineError, match="Write it"):
        parse_amount(cell, None)


def test_three_decimals_are_not_taken_on_trust():
    with pytest.raises(EngineError, match="thousands separator"):
        parse_amount("400.000", ".")
