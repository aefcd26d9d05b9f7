"""Checking the entries of `[trades]` that name fields and their values."""

from datetime import date

from riskengine.dates.calendar import FIRST_YEAR, Calendar
from riskengine.dates.indices import find_index
from riskengine.errors import EngineError
from riskengine.products.catalogue import PRODUCTS
from storage.errors import Faults, nearest
from storage.inputs.dates import DateReader
from storage.inputs.trade_cells import Parsers, field_parsers
from storage.inputs.trade_columns import header_key
from storage.inputs.trade_headers import FIELDS, REQUIRED
from storage.inputs.trade_words import known_word
from storage.project import Project


def check_trade_settings(project: Project) -> None:
    """Raise `Refusal`, with a line for each, if entries of `columns`, `tags`, `ignore` or `values` are wrong."""
    source = project.trades
    wrong = [
        f"{key} maps the unknown field {field!r}. Did you mean {nearest(field, known)!r}?"
        for key, known in (("columns", FIELDS), ("values", [*FIELDS, "status"]))
        for field in getattr(source, key)
        if field not in known
    ]
    used = {header_key(source.columns.get(field, field)): f"gives {field}" for field in (*REQUIRED, *source.columns)}
    used |= dict.fromkeys(map(header_key, source.tags), "is among the tags")
    wrong += [
        f"ignore lists {header!r}, which {used[header_key(header)]}. Remove it from ignore."
        for header in source.ignore
        if header_key(header) in used
    ]
    parsers = field_parsers(DateReader((), source.date_format), None, str)
    for field, words in source.values.items():
        for word, value in words.items():
            try:
                _check_value(field, value.strip(), parsers, project)
            except EngineError as error:
                wrong.append(f"values maps {word!r} to a wrong {field}: {error}")
    faults = Faults()
    for message in wrong:
        faults.add(f"{project.file}: [trades] {message}")
    faults.raise_any()


def _check_value(field: str, text: str, parsers: Parsers, project: Project) -> None:
    if field == "status" and not known_word("status", text):
        raise EngineError(f"{text!r} is unknown. Write live.")
    if not text or field not in parsers:
        return
    value = parsers[field](text)
    if field == "position" and value not in ("long", "short"):
        raise EngineError(f"{text!r} is not sure. Write long or short.")
    if field == "product" and value not in PRODUCTS:
        raise EngineError(f"{text!r} is unknown. Write one of {', '.join(PRODUCTS)}.")
    if field in ("index", "other_index"):
        find_index(value, project.indices)
    if field == "calendar":
        Calendar(value).is_open(date(FIRST_YEAR, 1, 1))
