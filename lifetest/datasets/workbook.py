"""From an .xlsx workbook to a grid of cells for each sheet."""

import io
import re
import warnings
import zipfile

import pandas as pd

from lifetest.datasets.decoding import check_size, clean
from lifetest.errors import InputError

# A numeric formula without a result: a program wrote it, and no spreadsheet has saved it since.
_UNCALCULATED = re.compile(
    rb'<c(?![^>]*t="str")[^>]*><f[^>]*>[^<]*</f>(<v ?/>|<v></v>)?</c>',
)


def sheets(content: bytes) -> dict[str, pd.DataFrame]:
    """Each sheet as a grid. A cell that failed gets text, or its row could pass for empty."""
    try:
        with zipfile.ZipFile(io.BytesIO(content)) as archive:
            entries = archive.infolist()
            check_size(sum(entry.file_size for entry in entries), "Unpacked, the workbook")
            uncalculated = any(
                _UNCALCULATED.search(archive.read(entry))
                for entry in entries
                if "worksheets/" in entry.filename
            )
        book = _read(content, results=True)
        if uncalculated:
            written = _read(content, results=False)
            book = {name: _mark_uncalculated(book[name], written[name]) for name in book}
    except InputError:
        raise
    except Exception as error:  # openpyxl reports damage through many kinds of exception.
        raise InputError(
            "The file is damaged, or is not an .xlsx workbook. Save it again."
        ) from error
    return {name: clean(grid, tidy_each=True) for name, grid in book.items()}


def _mark_uncalculated(results: pd.DataFrame, written: pd.DataFrame) -> pd.DataFrame:
    results = results.reindex(written.index, columns=written.columns, fill_value="")
    return results.mask((results == "") & (written != ""), "#NOT CALCULATED")


def _read(content: bytes, results: bool) -> dict[str, pd.DataFrame]:
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", UserWarning)  # About styles, which are not read.
        book = pd.read_excel(
            io.BytesIO(content),
            None,
            header=None,
            dtype=object,
            na_filter=False,
            engine="openpyxl",
            engine_kwargs={"data_only": results},
        )
    # pandas gives "" for an empty cell, and NaN for an error such as #DIV/0!.
    return {str(name): grid.mask(grid.isna(), "#ERROR") for name, grid in book.items()}
