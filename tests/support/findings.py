"""What `info --json` and `verify --json` print, without a process of their own."""

import fsmount
from fsmount.reports.info import describe
from fsmount.reports.verify import Verification


def described(*sources, **options):
    with fsmount.open(*sources, **options) as evidence:
        return describe(evidence._container)


def verified(*sources, **options):
    with fsmount.open(*sources, **options) as evidence:
        return Verification(evidence._container).as_json()
