"""The report's figures."""

from harness.results.page import Picture
from harness.results.survey import Survey


def draw(survey: Survey) -> list[Picture]:
    return []
