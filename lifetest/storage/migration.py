"""Recovers what posterior files up to version 3 stored only as sentences.

This is the one module that decides anything by the words of a message. The phrases are those that
the released versions wrote, so they do not change when today's messages do.
"""

import ast
import re
from collections.abc import Mapping
from typing import Any

from lifetest.findings import Code, Finding, Grade

# The first phrase that a warning holds gives its code and grade.
_WARNING_PHRASES = (
    ("The posterior is improper", Code.IMPROPER, Grade.UNSOUND),
    ("The posterior may be improper", Code.MAY_BE_IMPROPER, Grade.UNSOUND),
    ("Life clearly depends on", Code.IGNORED_COLUMN, Grade.UNSOUND),
    ("is taken as categories", Code.TEXT_AS_CATEGORIES, Grade.CAUTION),
    ("changes within a unit", Code.FORGOTTEN_HISTORY, Grade.CAUTION),
    ("the chains disagree", Code.NOT_CONVERGED, Grade.UNSOUND),
    ("the chain's two halves disagree", Code.NOT_CONVERGED, Grade.UNSOUND),
    (" draws with care: ", Code.POOR_MIXING, Grade.CAUTION),
    ("conflicts with the data", Code.PRIOR_CONFLICT, Grade.UNSOUND),
    (" dominates ", Code.PRIOR_DOMINATES, Grade.CAUTION),
    ("into the tail of the earlier one", Code.TAIL_OF_EARLIER_POSTERIOR, Grade.CAUTION),
    ("comes largely from the prior", Code.UNIDENTIFIED, Grade.CAUTION),
    ("Quadrature stopped at", Code.QUADRATURE_ERROR, Grade.CAUTION),
    ("do not look like this model's posterior", Code.DRAWS_OF_ANOTHER_MODEL, Grade.CAUTION),
    ("The log_likelihood group", Code.LOG_LIKELIHOOD_LEFT_OUT, Grade.SOUND),
)
_COLUMN_WITHOUT_ROLE = re.compile(r"""Column ('.*?'|".*?") looks like""")
_OTHER_MODES = re.compile(
    r"\d+ units had failed in another mode|Between two inspections|Failures marked"
)
_FILE_SUFFIX = re.compile(r"(?i)\.(csv|tsv|txt|dat|xlsx?|xlsm|ods|json|parquet|feather|gz|zip)\b")


def finding_from_warning(message: str) -> Finding:
    """The finding behind one of a posterior's stored warnings."""
    for phrase, code, grade in _WARNING_PHRASES:
        if phrase in message:
            return Finding(code, grade, message)
    return Finding(Code.OTHER, Grade.CAUTION, message)


def typed_details(details: Mapping[str, Any], source: str) -> dict[str, Any]:
    """The stored details of some data, with their doubts as findings and their mode by itself."""
    doubts = [_finding_from_doubt(message).stored() for message in details.get("doubts", ())]
    file_name, separator, mode = source.rpartition(", mode ")
    # The data on one mode list no modes, and a mode's name does not end as a file's does.
    if not separator or "modes" in details or _FILE_SUFFIX.search(mode):
        return {**details, "doubts": doubts, "source": source, "mode": ""}
    if file_name == "the data":
        file_name = ""
    return {**details, "doubts": doubts, "source": file_name, "mode": mode}


def _finding_from_doubt(message: str) -> Finding:
    """Return the finding behind a stored sentence on how the data were read."""
    if match := _COLUMN_WITHOUT_ROLE.match(message):
        column = ast.literal_eval(match[1])
        return Finding(Code.COLUMN_WITHOUT_ROLE, Grade.CAUTION, message, {"column": column})
    if _OTHER_MODES.match(message):
        return Finding(Code.OTHER_MODES_CENSORED, Grade.CAUTION, message)
    return Finding(Code.DOUBTFUL_READING, Grade.CAUTION, message)
